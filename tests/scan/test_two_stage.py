import json
import math
from dataclasses import replace

import numpy as np
import pytest
import toy
from scipy import stats

from pasa import Detector, Result
from pasa.core.keys import Key
from pasa.scan.two_stage import SurrogateResult, TwoStageDetector


class Uniform:
    """An exact test of unmarked text. Two independent ones are the worst case for taking the better."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def detect_many(self, texts, detail):
        return [Result("not_found", "", p, math.log10(p)) for p in self.rng.random(len(texts))]


def keeps_its_rate(profile, level=0.05, count=10_000):
    detector = TwoStageDetector([profile], 1e-9, surrogate_below=0.8)
    detector._fast, detector._surrogate = Uniform(0), Uniform(1)
    alarms = sum(result.p_value <= level for result in detector.detect_many([""] * count))
    return stats.binom.sf(alarms - 1, count, level) > 1e-3


def test_the_second_stage_keeps_the_error_rate(profile):
    assert keeps_its_rate(profile)


def test_an_uncorrected_second_stage_does_not(profile, monkeypatch):
    monkeypatch.setattr(TwoStageDetector, "_doubled", lambda self, result: result)
    assert not keeps_its_rate(profile)


def test_the_screen_only_raises_p_values_and_is_off_at_a_lax_rate(profile):
    profile = replace(profile, keys=(Key(bytes(32)),))
    texts = [toy.marked_text(profile, 40), *(toy.plain_text(60, seed) for seed in range(30))]
    full = Detector(profile, fast=True).detect_many(texts)
    strict, lax = (TwoStageDetector([profile], fpr, None).detect_many(texts) for fpr in (1e-4, 0.01))
    assert strict[0] == full[0] and strict[0].marked
    assert all(ours.p_value in (1, theirs.p_value) for ours, theirs in zip(strict, full, strict=True))
    assert sum(result.p_value == 1 for result in strict) > 20 > sum(result.p_value == 1 for result in full)
    assert [result.p_value for result in lax] == [result.p_value for result in full]


@pytest.mark.slow
def test_only_borderline_texts_reach_the_surrogate(tiny_model, tmp_path):
    profile = replace(toy.make_profile(tmp_path / "tiny", model=tiny_model), keys=(Key(bytes(32)),))
    texts = ["Short.", toy.marked_text(profile), *(toy.plain_text(40, seed) for seed in range(20))]
    results = TwoStageDetector([profile], 1e-4, surrogate_below=0.5).detect_many(texts)
    judged = [(result, isinstance(result, SurrogateResult)) for result in results]
    fast = Detector(profile, fast=True).detect_many(texts)
    assert judged[0] == (fast[0], False)
    assert judged[1][0].marked and judged[1][0].spans and not judged[1][1]
    assert judged[1][0].reason == fast[1].reason
    assert judged[1][0].spans[0].log10_p == pytest.approx(fast[1].spans[0].log10_p + math.log10(2))
    sent = [item for item in range(2, len(texts)) if fast[item].p_value <= 0.5]
    assert 0 < len(sent) < 20 and sent == [item for item, (_, read) in enumerate(judged) if read]
    careful = dict(zip(sent, Detector(profile).detect_many([texts[item] for item in sent]), strict=True))
    for item in range(1, len(texts)):
        least = min(fast[item].p_value, careful.get(item, fast[item]).p_value)
        assert judged[item][0].p_value == min(2 * least, 1)


@pytest.mark.slow
@pytest.mark.parametrize("loads", [True, False])
def test_the_option(loads, tiny_model, corpus, pasa, output, tmp_path):
    toy.make_profile(tmp_path / "tiny", model=tiny_model if loads else tmp_path)
    rows = corpus.write(tmp_path / "a.jsonl")
    status, printed, errors = pasa(
        "scan", "--profile", tmp_path / "tiny", rows, "--out", tmp_path / "out", "--surrogate-below", 1
    )
    if loads:
        assert json.loads(printed)["sent_to_surrogate"] == sum(output().column("surrogate")) >= 27
    else:
        assert status == 2 and "cannot load" in errors and not output().shards()
