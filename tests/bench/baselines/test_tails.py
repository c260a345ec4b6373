import itertools
import math

import numpy as np
import pytest
from scipy import stats

from pasa.bench.baselines.tails import ExponentialSum, log_binomial_tail, log_gamma_tail, log_sum_tail


@pytest.mark.parametrize("hits", [0, 1, 50, 120, 200])
def test_binomial(hits):
    assert log_binomial_tail(hits, 200, 0.25) == pytest.approx(
        stats.binom.logsf(hits - 1, 200, 0.25), abs=1e-9
    )


@pytest.mark.parametrize("total", [0, 20, 200, 700])
def test_gamma(total):
    assert log_gamma_tail(total, 200) == pytest.approx(stats.gamma.logsf(total, 200), abs=1e-9)


@pytest.mark.parametrize("mean", [1.1, 1.5, 2.5])
def test_equal_weights_give_the_gamma_tail(mean):
    values = np.random.default_rng(0).exponential(size=(1, 200))
    score = ExponentialSum(np.ones(1)).best_of(values * mean / values.mean(), np.zeros(200, int))
    assert score.log_p == pytest.approx(stats.gamma.logsf(200 * mean, 200), rel=0.03)


@pytest.mark.parametrize("floor", [0, math.log(2)])
def test_the_best_of_weighted_sums_has_a_uniform_p_value(floor):
    rng, test = np.random.default_rng(0), ExponentialSum(np.array([0.1, 1, 3.5]), floor)
    classes, trials = rng.integers(3, size=30), rng.exponential(size=(600, 6, 30))
    assert (
        stats.kstest([math.exp(test.best_of(each, classes).log_p) for each in trials], "uniform").pvalue
        > 0.01
    )
    best_alone = [min(test.best_of(row[None], classes).log_p for row in each) for each in trials[:50]]
    assert stats.kstest(np.exp(best_alone), "uniform").pvalue < 1e-6


def test_a_sum_matches_enumeration():
    laws = [([0, 3], [0.9, 0.1]), ([1, 2, 7], [0.5, 0.3, 0.2]), ([0, 4], [0.0, 1.0]), ([0], [1.0])]
    outcomes = list(itertools.product(*(zip(*law, strict=True) for law in laws)))
    for total in range(16):
        chance = sum(math.prod(p for _, p in row) for row in outcomes if sum(v for v, _ in row) >= total)
        assert math.exp(log_sum_tail([map(np.array, law) for law in laws], total)) == pytest.approx(chance)


def test_tails_below_the_smallest_float_stay_finite():
    coin = np.array([0, 1]), np.array([0.999, 0.001])
    assert log_sum_tail([coin] * 200, 200) == pytest.approx(200 * math.log(0.001))
    assert log_binomial_tail(200, 200, 0.001) == pytest.approx(200 * math.log(0.001))
    assert log_gamma_tail(2000, 1) == -2000
