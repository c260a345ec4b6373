import re

import pytest
import toy

from pasa.bench.attacks import ATTACKS, infill
from pasa.bench.attacks.replace import MAX_GAPS, cut_passages
from pasa.bench.interfaces import Sample
from pasa.errors import ModelError

pytestmark = pytest.mark.slow

TEXT = f" {toy.plain_text(70, 1)}\r\n\r\n{toy.plain_text(60, 2)}\t{toy.plain_text(70, 3)}\n"


@pytest.mark.parametrize("rate", [0, 0.1, 0.5, 1])
def test_exactly_the_stated_share_goes_and_the_rest_stays(rate, resources, tiny_t5):
    attack = ATTACKS["replace"](resources, model=tiny_t5, rate=rate, batch_size=3)
    samples = [Sample(toy.plain_text(10, 4)), Sample(TEXT)]
    for row, (sample, edited) in enumerate(zip(samples, attack(samples, 7), strict=True)):
        words, masked = sample.text.split(), attack.pick(sample.text, 7, row)
        assert len(set(masked)) == rate * len(words)
        spared = [word for i, word in enumerate(words) if i not in masked]
        assert [word for word in edited.text.split() if word[0] != "z"] == spared
    assert re.findall(r"^ |\s{2,}|[^\S ]", edited.text) == [" ", "\r\n\r\n", "\t", "\n"]


def test_even_an_untrained_model_fills_every_gap(resources, tiny_t5, monkeypatch):
    attack = ATTACKS["replace"](resources, model=tiny_t5)
    masked = attack.pick(TEXT, 0, 0)
    shape = "".join("z" if i in masked else "." for i in range(200))
    edited = "".join("z" if word[0] == "z" else "." for word in attack([Sample(TEXT)], 0)[0].text.split())
    assert re.sub("z+", "z", edited) == re.sub("z+", "z", shape)
    monkeypatch.setattr(infill.FillEveryGap, "_restrict", lambda *_: None)
    with pytest.raises((ValueError, IndexError)):
        attack([Sample(TEXT)], 0)


def test_t5_sees_no_masked_word_and_few_sentinels():
    text = " ".join(f"w{i}" for i in range(300))
    passages = cut_passages(0, text, list(range(0, 300, 2)))
    assert re.findall(r"w(\d+)", " ".join(p.masked for p in passages)) == [str(i) for i in range(1, 300, 2)]
    for passage in passages:
        assert re.findall(r"id_(\d+)", passage.masked) == [str(i) for i in range(len(passage.gaps))]
        assert len(passage.gaps) <= MAX_GAPS


def test_neighbours_share_a_sentinel_and_the_text_cannot_add_one():
    (passage,) = cut_passages(0, "a b c\nd <extra_id_5>", [1, 2, 3])
    assert passage.masked.split() == ["a", "<extra_id_0>", "<extra_id_1>", "extra_id_5>"]
    assert passage.sizes == [2, 1]


def test_rarest_picks_by_frequency_and_ignores_punctuation(resources):
    common, rare, rarer = toy.WORDS[0], toy.WORDS[300], toy.WORDS[700]
    text = f" {common} {rarer} {common}?! {rare} {common}"
    assert ATTACKS["rarest"](resources, rate=0.2).pick(text, 0, 0) == [1]
    assert ATTACKS["rarest"](resources, rate=0.4).pick(text, 0, 0) == [1, 3]


def test_a_model_without_sentinels_is_refused(resources, tiny_model):
    with pytest.raises(ModelError, match="name a T5 model"):
        ATTACKS["replace"](resources, model=str(tiny_model))([Sample(TEXT)], 0)


@pytest.mark.models
def test_a_real_t5_fills_from_context(resources):
    attack = ATTACKS["replace"](resources, model="google-t5/t5-small", temperature=0)
    attack.pick = lambda *_: [6]
    text = "She is the president of the United States of America."
    assert attack([Sample(text)], 0)[0].text == text
