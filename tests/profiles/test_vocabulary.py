import numpy as np
import pytest
import toy
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from pasa import Detector, Profile
from pasa.core.semantic_map import SemanticMap
from pasa.profiles import storage
from pasa.profiles.vocabulary import guess_frequency, read_vocabulary
from pasa.schemes import complete_parameters


@pytest.fixture(scope="module")
def sentencepiece():
    """Laid out as Llama 2's is: special tokens, one token for each byte, then pieces."""
    pieces = ["<unk>", "<s>", *(f"<0x{byte:02X}>" for byte in range(256))]
    pieces += ["▁", "▁Cat", "▁cat", "cat", "é", *("▁" + word for word in toy.WORDS)]
    tokenizer = Tokenizer(models.Unigram([(piece, -1.0) for piece in pieces], 0, byte_fallback=True))
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="first")
    tokenizer.decoder = decoders.Sequence(
        [decoders.Replace("▁", " "), decoders.ByteFallback(), decoders.Fuse(), decoders.Strip(" ", 1, 0)]
    )
    tokenizer.add_special_tokens(["<unk>", "<s>"])
    tokenizer.add_tokens(["<think>"])
    return tokenizer


def test_case_and_space_variants_share_a_form(sentencepiece):
    vocabulary = read_vocabulary(sentencepiece)
    forms = {vocabulary.form_of[sentencepiece.token_to_id(piece)] for piece in ("▁Cat", "▁cat", "cat")}
    assert [vocabulary.forms[form] for form in forms] == ["cat"]


def test_tokens_with_no_text_never_share_a_form(sentencepiece):
    vocabulary = read_vocabulary(sentencepiece)
    for piece in ("<unk>", "<s>", "▁", "<0x0A>", "<0xE4>", "<0xB8>"):
        form = vocabulary.form_of[sentencepiece.token_to_id(piece)]
        assert (vocabulary.forms[form], (vocabulary.form_of == form).sum()) == ("", 1)


def test_added_tokens_are_covered(sentencepiece):
    vocabulary = read_vocabulary(sentencepiece)
    assert vocabulary.forms[vocabulary.form_of[sentencepiece.token_to_id("<think>")]] == "<think>"


def test_parts_of_characters_are_fragments_in_both_kinds_of_vocabulary(sentencepiece):
    for tokenizer in (sentencepiece, toy.tokenizer()):
        fragment = read_vocabulary(tokenizer).fragment
        assert fragment[tokenizer.encode(" baca中é").ids].tolist()[:5] == [False, True, True, True, True]


def test_guessed_frequencies_follow_the_pieces_and_not_the_bytes_before_them(sentencepiece):
    frequency = guess_frequency(sentencepiece)
    pieces = ["<0x2E>", "▁cat", "<0x51>", "▁" + toy.WORDS[-1], "<0xE4>"]
    shares = frequency[[sentencepiece.token_to_id(piece) for piece in pieces]]
    assert (np.diff(shares) < 0).all()
    assert frequency.min() > 0 and frequency.sum() == pytest.approx(1)


def test_a_sentencepiece_profile_marks_and_detects_from_text(sentencepiece, tmp_path):
    vocabulary = read_vocabulary(sentencepiece)
    scheme, clusters = "layered", vocabulary.form_of
    semantic_map = SemanticMap(clusters, np.full(len(clusters), 1 / len(clusters)), vocabulary.fragment)
    settings = {"scheme": scheme, "parameters": complete_parameters(scheme, {}), "model": "", "surrogate": ""}
    storage.write(tmp_path, settings, sentencepiece, semantic_map)
    profile = Profile.load(tmp_path)

    words = np.array(sentencepiece.encode(" ".join(toy.WORDS)).ids)
    marker, history = profile.scheme.marker(profile.key, 0), []
    for _ in range(200):
        history.append(marker.choose(history, words, np.full(len(words), 1 / len(words))))
    result = Detector(profile, fast=True).detect(sentencepiece.decode(history) + "中")
    assert (result.verdict, result.tokens) == ("marked", 203)
