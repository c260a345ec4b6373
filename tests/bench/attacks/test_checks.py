import zlib

import numpy as np
import pytest

from pasa.bench.attacks import ATTACKS
from pasa.bench.attacks.checks import check, load_embedder
from pasa.bench.interfaces import Sample

WORDS = [f"case{i}" for i in range(300)]
TEXT = " ".join(WORDS)


def bag_of_words(texts):
    """Like a real embedder, it reads only the start of a long text."""
    vectors = np.zeros((len(texts), 4096))
    for row, text in enumerate(texts):
        for word in text.lower().split()[:150]:
            vectors[row, zlib.crc32(word.encode()) % 4096] += 1
    return vectors


def test_figures_of_a_known_edit():
    (result,) = check(["a b c d e"], ["a b c x e f"], bag_of_words)
    assert result.similarity == pytest.approx(4 / 30**0.5)
    assert (result.length_ratio, result.changed) == pytest.approx((1.2, 0.2))
    assert (result.kept_unigrams, result.kept_bigrams, result.kept_trigrams) == (0.8, 0.5, 1 / 3)
    assert not result.garbage


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        (WORDS, None),
        (["..."], "empty"),
        (WORDS[:100], "too short"),
        (WORDS * 3, "too long"),
        (WORDS[:100] + WORDS[:5] * 40, "repetitive"),
        (WORDS[::-1], "scrambled"),
        (WORDS[:100] + [f"other{i}" for i in range(200)], "off topic"),
    ],
)
def test_each_kind_of_garbage_is_named(words, fault):
    assert check([TEXT], [" ".join(words)], bag_of_words)[0].fault == fault


@pytest.mark.parametrize("name", ["case", "homoglyphs"])
def test_a_change_of_spelling_alone_is_fair(name, resources):
    edited = ATTACKS[name](resources, rate=1)([Sample(TEXT)], 0)[0].text
    (result,) = check([TEXT], [edited], bag_of_words)
    assert (result.changed, result.similarity, result.fault) == (1, pytest.approx(1), None)


def test_nothing_to_check():
    assert check([], [], bag_of_words) == []
    assert check([""], [""], bag_of_words)[0].fault == "empty"


@pytest.mark.models
def test_a_real_embedder_tells_a_paraphrase_from_another_topic():
    before = ["The council voted to close the old bridge because repairs cost too much."] * 2
    after = [
        "Since fixing it was too expensive, councillors decided to shut the ageing bridge.",
        "Whisk the eggs with sugar until pale, then fold in the sifted flour.",
    ]
    assert [result.fault for result in check(before, after, load_embedder())] == [None, "off topic"]
