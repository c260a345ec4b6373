"""What a surrogate expected of a text, reduced to what the weights need."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints
from pasa.schemes.layered.layout import Names

_HORIZON = 192
_LEAST_RIVAL = 0.06
_SUSPECT_NATS = 4.0


@dataclass(frozen=True)
class Forecast:
    """For each token, its cluster's mass summed over the recent steps: all, and those with its context.

    A token is `suspect` if its neighbours surprised the surrogate, as they do around an edit. Rivals are
    the clusters that were likely at a position.
    """

    meaning_exposure: Floats
    wording_exposure: Floats
    suspect: Bools
    rival_positions: Ints
    rival_clusters: Ints
    rival_mass: Floats


def forecast(clusters: Ints, contexts: Names, masses: Iterable[Floats]) -> Forecast:
    context_ids = np.unique(contexts, axis=0, return_inverse=True)[1].ravel()
    meaning, wording, surprise = np.zeros((3, len(clusters)))
    start, rivals = 0, []
    for block in masses:
        steps = np.arange(start, start + len(block))[:, None]
        later = np.arange(start, min(start + len(block) + _HORIZON, len(clusters)))
        mass = block[:, clusters[later]] * ((steps <= later) & (later - steps <= _HORIZON))
        meaning[later] += mass.sum(axis=0)
        wording[later] += (mass * (context_ids[steps] == context_ids[later])).sum(axis=0)
        surprise[start : start + len(block)] = -np.log(mass.diagonal() + 1e-12)
        rows, likely = np.divmod(np.flatnonzero(block >= _LEAST_RIVAL), block.shape[1])
        rivals.append((start + rows, likely, block[rows, likely]))
        start += len(block)
    around = np.pad(surprise, 1)
    suspect = around[:-2] + around[2:] / 2 > _SUSPECT_NATS
    return Forecast(meaning, wording, suspect, *map(np.concatenate, zip(*rivals, strict=True)))
