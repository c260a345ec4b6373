"""Exact upper tails as natural logs, which stay finite where SciPy's survival functions reach zero."""

import math

import numpy as np
from scipy.special import gammaln, logsumexp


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
