"""The paper's sampler as distributions, and the bound that it reaches."""

import numpy as np

from pasa.core.arrays import Floats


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
