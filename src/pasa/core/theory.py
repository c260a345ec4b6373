"""The paper's sampler as distributions, and the bound that it reaches."""

import numpy as np
from numpy.typing import ArrayLike

from pasa.core.arrays import Floats
from pasa.errors import UsageError


def auxiliary_distribution(cluster_mass: Floats, alpha: float) -> Floats:
    """Step G2, along the last axis: each mass capped at alpha, then the overflow as entry K."""
    capped = np.minimum(cluster_mass, alpha)
    overflow = (cluster_mass - capped).sum(axis=-1, keepdims=True)
    return np.concatenate([capped, overflow], axis=-1)


def cluster_distribution(cluster_mass: Floats, alpha: float, auxiliary: int) -> Floats:
    """Step G4: the law of the next token's cluster, given the auxiliary value."""
    if auxiliary < len(cluster_mass):
        return (np.arange(len(cluster_mass)) == auxiliary).astype(np.float64)
    excess = np.maximum(cluster_mass - alpha, 0)
    return excess / excess.sum()


def least_miss_rate(
    probabilities: ArrayLike, clusters: ArrayLike, alpha: float, distortion: float = 0.0
) -> float:
    """Theorem 1: the least miss rate of any scheme whose worst-case false-alarm rate is at most `alpha`.

    Outcome i, a token or a whole text, has `probabilities[i]` and lies in `clusters[i]`. The bound is the
    mass above alpha, summed over clusters. A scheme may stray from the model by `distortion` in total
    variation, which is best spent moving that excess into clusters that have room under alpha.
    """
    chances, labels = np.asarray(probabilities, np.float64), np.asarray(clusters)
    if chances.ndim != 1 or chances.shape != labels.shape:
        raise UsageError("give one probability and one cluster for each outcome")
    if not ((chances >= 0).all() and abs(chances.sum() - 1) < 1e-4):
        raise UsageError("probabilities must be 0 or more and sum to 1")
    if not (0 < alpha < 1 and distortion >= 0):
        raise UsageError("alpha must lie strictly between 0 and 1, and the distortion must be 0 or more")
    mass = np.bincount(np.unique(labels, return_inverse=True)[1], chances)
    excess, room = np.maximum(mass - alpha, 0).sum(), np.maximum(alpha - mass, 0).sum()
    return float(excess - min(distortion, excess, room))
