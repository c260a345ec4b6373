import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from pasa.bench import metrics


@pytest.mark.parametrize(("hits", "n"), [(0, 96), (1, 10), (48, 96), (96, 96), (14, 135_950)])
def test_a_share_has_wilsons_interval(hits, n):
    found = metrics.share(np.arange(n) < hits)
    expected = stats.binomtest(hits, n).proportion_ci(method="wilson")
    assert (found["value"], found["low"], found["high"]) == pytest.approx((hits / n, *expected), rel=1e-4)


@pytest.mark.parametrize(("measure", "truth"), [(metrics.mean, 1), (metrics.median, np.log(2))])
def test_intervals_cover_the_truth_about_95_times_in_100(measure, truth):
    figures = [measure(row) for row in np.random.default_rng(0).exponential(size=(400, 96))]
    assert 0.92 <= np.mean([each["low"] <= truth <= each["high"] for each in figures]) <= 0.985


def test_auroc_agrees_with_scikit_learn_when_scores_tie():
    rng = np.random.default_rng(0)
    positives, negatives = rng.integers(2, 9, 80).astype(float), rng.integers(0, 6, (50, 4)).astype(float)
    found = metrics.auroc(positives, negatives)
    expected = roc_auc_score([1] * 80 + [0] * 200, [*positives, *negatives.ravel()])
    assert found["value"] == pytest.approx(expected, rel=1e-4)
    assert found["low"] < expected < found["high"]


def test_a_fitted_threshold_flags_no_more_negatives_than_allowed():
    negatives = np.arange(200.0).reshape(100, 2)
    assert metrics.fitted_detection(negatives.ravel(), negatives, 0.01)["value"] == 0.01
    assert metrics.fitted_detection(negatives.ravel(), negatives, 0.1)["value"] == 0.1
    assert metrics.fitted_detection(np.zeros(10), np.zeros((100, 2)), 0.1)["value"] == 0


def test_each_key_can_have_a_threshold_of_its_own():
    negatives = np.column_stack([np.linspace(0, 1, 100), np.linspace(10, 11, 100)])
    positives, keys = np.array([2.0, 12.0]), np.array([0, 1])
    assert metrics.fitted_detection(positives, negatives, 0.01, keys)["value"] == 1
    assert metrics.fitted_detection(positives, negatives, 0.01)["value"] == 0.5


def test_one_bad_key_is_shown_and_widens_the_interval():
    log10_p = np.zeros((1000, 10))
    log10_p[:100, 3] = -5
    rate, worst = metrics.false_alarms(log10_p, 0.01)
    assert (rate["value"], worst["value"]) == (0.01, 0.1)
    assert rate["high"] > 0.03 > metrics.share(log10_p < -2)["high"]


def test_ranks_follow_the_p_value_and_then_the_statistic():
    ranks = metrics.ranks(np.array([0, 0, -3, 0.0]), np.array([5, -np.inf, 1, 7.0]))
    assert ranks.tolist() == [1, 0, 3, 2]


def test_the_roc_curve_stops_at_what_the_negatives_can_show():
    curve = metrics.roc(np.arange(50.0, 150), np.arange(100.0).reshape(50, 2))
    assert curve[0] == [0.01, 0.51]
    assert curve[-1] == [1, 1]


def test_overlap_is_intersection_over_union():
    assert metrics.overlap((10, 20), [[15, 30]]) == 0.25
    assert metrics.overlap((10, 20), [[10, 20], [50, 60]]) == 0.5
    assert metrics.overlap((10, 20), []) == 0


def test_repetition_and_likeness_count_word_4_grams():
    assert metrics.repetition("a b c d a b c d") == pytest.approx(1 / 5)
    assert metrics.repetition("too short") == 0
    assert metrics.likeness(["a b c d e", "a b c d f", "v w x y z", "v w x y z"]) == [0.5, 0.5, 1, 1]


def test_more_draws_of_the_same_texts_do_not_narrow_an_interval():
    flags = np.arange(40)[:, None] < 10
    assert (
        metrics.share_of_rows(flags.repeat(8, axis=1)) == metrics.share_of_rows(flags) == metrics.share(flags)
    )
    rare = metrics.share_of_rows(np.arange(320).reshape(40, 8) < 4)
    assert (rare["value"], rare["low"], rare["n"]) == (0.0125, 0, 40)
    assert rare["high"] == metrics.share(np.arange(40) < 1)["high"]
