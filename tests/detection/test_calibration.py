import pytest
from scipy.stats import binomtest

from pasa.detection import calibration
from pasa.errors import UsageError
from pasa.results import Result


def results(count, scale=1.0):
    """Evenly spread p-values, which are too small by `scale`."""
    return [Result("not_found", "", (step + 0.5) / count / scale, key_id="k") for step in range(count)]


def test_valid_p_values_pass_as_far_as_the_sample_reaches():
    rates = calibration.measure([*results(1000), Result("too_little_text", "")])
    assert [(rate.texts, rate.alarms, rate.finding) for rate in rates] == [
        (1000, 100, "consistent"),
        (1000, 10, "consistent"),
        (1000, 1, "too_few_texts"),
        (1000, 0, "too_few_texts"),
    ]
    for rate in rates:
        assert (rate.low, rate.high) == pytest.approx(tuple(binomtest(rate.alarms, 1000).proportion_ci()))
    assert "down to 0.01. To check 0.001, give at least 3,000 texts" in calibration.conclusion(rates)


def test_p_values_three_times_too_small_are_rejected():
    rates = calibration.measure(results(1000, 3))
    assert [rate.finding for rate in rates[:2]] == ["too_high", "too_high"]
    assert calibration.conclusion(rates).startswith("Too many false alarms")


def test_a_small_sample_concludes_nothing():
    assert calibration.conclusion(calibration.measure(results(5))).startswith("There are too few")
    with pytest.raises(UsageError, match="long enough"):
        calibration.measure([])


def test_passages_cover_the_text_once():
    assert list(calibration.passages("a b\nc d e", 2)) == ["a b", "\nc d", " e"]
    assert list(calibration.passages("一二三四", 2)) == ["一二", "三四"]
