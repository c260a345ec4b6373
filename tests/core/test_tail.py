import math

import numpy as np
import pytest
from scipy import stats

from pasa.core.tail import ScoreLaws, log_best_of

RNG = np.random.default_rng(0)
CHANCES = RNG.dirichlet(np.full(12, 0.4))
SCORES = np.sort(RNG.integers(-9, 60, (5, 12)), axis=1)


def convolved_tails(counts):
    """P(sum >= s) for every s, by direct convolution, and the s of the first entry."""
    law, lowest = np.ones(1), 0
    for scores, count in zip(SCORES, counts, strict=True):
        single = np.bincount(scores - scores.min(), CHANCES)
        for _ in range(count):
            law, lowest = np.convolve(law, single), lowest + scores.min()
    return np.cumsum(law[::-1])[::-1], lowest


@pytest.mark.parametrize("counts", [(1, 0, 0, 0, 0), (2, 1, 0, 3, 1), (40, 25, 10, 30, 5)])
def test_tail_matches_direct_convolution(counts):
    tails, lowest = convolved_tails(counts)
    laws = ScoreLaws(SCORES, CHANCES)
    steps = [step for step in range(0, len(tails), max(len(tails) // 150, 1)) if tails[step] > 1e-80]
    found = [laws.log_tail(np.array(counts, float), lowest + step) for step in steps]
    assert found == pytest.approx(np.log(tails[steps]), abs=1e-4)


def test_a_normal_approximation_fails_the_same_comparison():
    counts = np.array([40, 25, 10, 30, 5])
    tails, lowest = convolved_tails(counts)
    means = SCORES @ CHANCES
    deviation = math.sqrt(counts @ ((SCORES - means[:, None]) ** 2 @ CHANCES))
    step = int(np.argmax(tails < 1e-8))
    assert abs(stats.norm.logsf(lowest + step, counts @ means, deviation) - math.log(tails[step])) > 0.1


def test_sums_outside_the_support():
    laws, counts = ScoreLaws(SCORES, CHANCES), np.ones(5)
    assert laws.log_tail(counts, SCORES.min(axis=1).sum() - 3) == 0
    assert laws.log_tail(counts, SCORES.max(axis=1).sum() + 1) == -math.inf
    assert laws.log_tail(np.zeros(5), 0) == 0


@pytest.mark.parametrize("p", [1.0, 0.3, 1e-3, 1e-9, 1e-200])
def test_best_of_many(p):
    assert math.exp(log_best_of(math.log(p), 64)) == pytest.approx(stats.binom.sf(0, 64, p), rel=1e-6, abs=0)
