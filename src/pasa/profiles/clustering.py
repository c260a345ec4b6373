"""Ways to group forms. Each takes unit vectors (zeros for unknown forms) and returns a label for each."""

import warnings

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints
from pasa.errors import UsageError

_LARGEST_FINE_CLUSTER = 24
_FORMS_PER_FINE_CLUSTER = 3


def coarse(vectors: Floats, frequency: Floats, count: int, balanced: bool) -> Ints:
    """A few large clusters, for the paper's scheme.

    Unknown forms are dealt out in turn. Together, they would hold nearly all of some scripts in one cluster.
    """
    known = vectors.any(axis=1)
    if count > known.sum():
        raise UsageError(
            f"the embedder knows only {known.sum()} forms of this vocabulary: use fewer clusters"
        )
    labels = np.arange(len(vectors)) % count
    weights = frequency[known] / frequency[known].sum() if balanced else None
    labels[known], centres = _kmeans(vectors[known], count, weights, init="k-means++", max_iter=50)
    if weights is not None:
        labels[known] = _balance(vectors[known], weights, centres)
    return labels


def fine(vectors: Floats, mergeable: Bools, count: int | None) -> Ints:
    """Thousands of small clusters, for the layered scheme. Forms that may not merge stand alone."""
    labels = np.arange(len(vectors))
    chosen = np.flatnonzero(mergeable & vectors.any(axis=1))
    count = count or len(chosen) // _FORMS_PER_FINE_CLUSTER
    if 0 < count < len(chosen):
        merged, _ = _kmeans(vectors[chosen], count, None, init="random", max_iter=6)
        # A crowd shares nothing but the embedder's ignorance, and would spend one clock on all of it.
        small = np.bincount(merged)[merged] <= _LARGEST_FINE_CLUSTER
        labels[chosen[small]] = len(vectors) + merged[small]
    return labels


def _kmeans(
    vectors: Floats, count: int, weights: Floats | None, init: str, max_iter: int
) -> tuple[Ints, Floats]:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = KMeans(count, init=init, n_init=1, max_iter=max_iter, random_state=0)
        fitted.fit(vectors, sample_weight=weights)
    return fitted.labels_, fitted.cluster_centers_


def _balance(vectors: Floats, weights: Floats, centres: Floats) -> Ints:
    """Nearest centres, with a toll on each that is adjusted until the masses are as even as they get."""
    count = len(centres)
    distances = (centres**2).sum(axis=1) - 2 * vectors @ centres.T
    tolls = np.zeros(count, np.float32)
    best, least = distances.argmin(axis=1), np.inf
    for step in np.geomspace(0.3, 0.002, 120) * distances.std(axis=1).mean():
        labels = (distances + tolls).argmin(axis=1)
        excess = np.bincount(labels, weights, count) * count - 1
        if (unevenness := float(excess @ excess)) < least:
            best, least = labels, unevenness
        tolls += (step * np.clip(excess, -1, 1)).astype(np.float32)
    return best
