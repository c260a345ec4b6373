"""Exact upper tails as natural logs, which stay finite where SciPy's survival functions reach zero."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import gammaln, logsumexp

from pasa.core.arrays import Floats, Ints
from pasa.core.tail import ScoreLaws, log_best_of
from pasa.schemes.protocol import Score

# An Exp(1) value is rounded down to one of these, and the heaviest weight earns so many points for each 1.
_LEVELS = np.arange(0, 20, 1 / 16)
_POINTS = 32


class ExponentialSum:
    """Tests a sum of independent Exp(1) values, each times one of `weights`.

    Only what a value has above `floor` counts. The terms are rounded to integers, whose law is exact.
    """

    def __init__(self, weights: Floats, floor: float = 0.0) -> None:
        excess = np.maximum(_LEVELS + _LEVELS[1] / 2 - floor, 0)
        self._table = np.round(_POINTS * np.outer(weights / weights.max(), excess)).astype(np.int64)
        chances = -np.diff(np.exp(-_LEVELS), append=0)
        self._laws = ScoreLaws(self._table, chances)
        self._means = self._table @ chances
        self._variances = self._table**2 @ chances - self._means**2

    def best_of(self, values: Floats, classes: Ints) -> Score:
        """`values` is (tries, terms), and `classes` has each term's place in `weights`.

        The p-value is that of the largest sum, corrected for the tries. The statistic is its z-score.
        """
        levels = _LEVELS.searchsorted(values.clip(0), side="right") - 1
        total = int(self._table[classes, levels].sum(axis=1).max())
        counts = np.bincount(classes, minlength=len(self._table)).astype(np.float64)
        z = (total - counts @ self._means) / math.sqrt(max(counts @ self._variances, 1))
        return Score(log_best_of(self._laws.log_tail(counts, total), len(values)), float(z))


def log_binomial_tail(hits: int, trials: int, chance: float) -> float:
    """log P(Binomial(trials, chance) >= hits)."""
    if hits <= 0:
        return 0.0
    counts = np.arange(hits, trials + 1)
    ways = gammaln(trials + 1) - gammaln(counts + 1) - gammaln(trials - counts + 1)
    terms = ways + counts * math.log(chance) + (trials - counts) * math.log1p(-chance)
    return min(float(logsumexp(terms)), 0.0)


def log_gamma_tail(total: float, count: int) -> float:
    """log P(a sum of `count` Exp(1) values >= total): the chance of fewer than `count` Poisson arrivals."""
    if count == 0 or total <= 0:
        return 0.0
    arrivals = np.arange(count)
    return min(float(logsumexp(arrivals * math.log(total) - gammaln(arrivals + 1))) - total, 0.0)


def log_sum_tail(laws: Iterable[tuple[Ints, Floats]], total: int) -> float:
    """log P(sum >= total) for independent terms, each given by its non-negative values and their chances."""
    if total <= 0:
        return 0.0
    below, reached = np.zeros(1), -math.inf
    for values, chances in laws:
        sums = np.full(len(below) + int(values.max()), -math.inf)
        for value, chance in zip(values[chances > 0], chances[chances > 0], strict=True):
            part = sums[value : value + len(below)]
            np.logaddexp(part, below + math.log(chance), out=part)
        below, reached = sums[:total], np.logaddexp.reduce(sums[total:], initial=reached)
    return min(float(reached), 0.0)
