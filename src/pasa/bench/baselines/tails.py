"""Exact upper tails as natural logs, which stay finite where SciPy's survival functions reach zero."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import gammaln, logsumexp

from pasa.core.arrays import Floats, Ints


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
