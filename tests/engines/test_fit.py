import warnings
from types import SimpleNamespace

import pytest

from pasa.core.spelling import differing_ids
from pasa.engines.fit import require_tokenizer, require_vocabulary, require_width
from pasa.engines.versions import UntestedVersionWarning, warn_if_untested
from pasa.errors import ModelError


def plain_pieces(profile):
    """As vLLM's Mistral tokenizer lists them: decoded, and only the lowest id of those that read alike."""
    ids = range(profile.tokenizer.get_vocab_size() - 1, -1, -1)
    return {profile.tokenizer.decode([token], skip_special_tokens=False): token for token in ids}


def test_a_vocabulary_may_be_spelled_as_plain_text(profile):
    pieces = plain_pieces(profile)
    assert len(pieces) < profile.tokenizer.get_vocab_size() - 100
    require_tokenizer(profile, "model", SimpleNamespace(get_vocab=lambda: pieces))
    pieces[" baca"], pieces["a"] = pieces["a"], pieces[" baca"]
    with pytest.raises(ModelError, match="2 ids differ"):
        require_tokenizer(profile, "model", SimpleNamespace(get_vocab=lambda: pieces))


def test_swapped_parts_of_characters_are_seen_where_they_are_spelled(profile):
    pieces = {token: piece for piece, token in profile.tokenizer.get_vocab().items()}
    require_vocabulary(profile, "model", pieces | {len(pieces) + extra: "[PAD] " for extra in range(5000)})
    first, second = map(profile.tokenizer.token_to_id, "ÃÄ")
    with pytest.raises(ModelError, match="2 ids differ"):
        require_vocabulary(profile, "model", pieces | {first: "Ä", second: "Ã"})


def test_sentencepiece_is_compared_as_spelled():
    assert differing_ids({0: "▁a", 1: "b", 2: "<0x0A>"}, {0: "▁a", 1: " b"}) == {1, 2}


def test_with_no_tokenizer_a_width_must_be_plausible():
    deepseek = SimpleNamespace(name="p", model="m", map=SimpleNamespace(clusters=range(100_015)))
    require_width(deepseek, 102_400)
    with pytest.raises(ModelError, match="save the tokenizer"):
        require_width(deepseek, 128_256)


@pytest.mark.parametrize(
    ("version", "tested"),
    [
        ("0.32.0", True),
        ("0.35.12+cpu", True),
        ("0.34.0rc1", True),
        ("0.31.9", False),
        ("0.36.0.dev1", False),
        ("0.4.0", False),
        ("1.33", False),
        ("dev", False),
    ],
)
def test_an_untested_version_warns(version, tested):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_if_untested("vLLM", version, "0.32", "0.35")
    assert [warning.category for warning in caught] == ([] if tested else [UntestedVersionWarning])
    assert all(f"vLLM 0.32 to 0.35, and this is {version}" in str(warning.message) for warning in caught)
