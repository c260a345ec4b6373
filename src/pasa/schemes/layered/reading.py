"""The clocks that a text may have rung, and how telling each is. None of this depends on the key."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints, previous_occurrence
from pasa.schemes.layered import weights
from pasa.schemes.layered.layout import BUCKETS, Layout, Names, meaning_names, wording_names

_HORIZON = 192


@dataclass(frozen=True)
class Reading:
    """Observations in text order.

    One counts in a window that holds its position and starts after `after` and no later than `until`.
    That rule scores each clock at most once in any window, which makes the scores independent.
    """

    length: int
    positions: Ints
    after: Ints
    until: Ints
    names: Names
    classes: Ints
    weights: weights.Weights

    def between(self, start: int, end: int) -> slice:
        return slice(*self.positions.searchsorted([start, end]))

    def counted(self, part: slice, starts: Ints, ends: Ints) -> Bools:
        """One row for each window, one column for each observation in `part`."""
        starts, ends = starts[:, None], ends[:, None]
        return (self.after[part] < starts) & (starts <= self.until[part]) & (self.positions[part] < ends)


def read(layout: Layout, tokens: Ints, masses: Iterable[Floats] | None) -> Reading:
    clusters = layout.map.cluster_of(tokens)
    contexts = layout.contexts(tokens)[:-1]
    wording = wording_names(contexts, clusters % BUCKETS)
    halves = wording.view(np.uint64)
    last_cluster, last_pair = previous_occurrence(clusters), previous_occurrence(halves[:, 0], halves[:, 1])
    if masses is None or not len(tokens):
        beliefs = weights.MODEL_FREE
        meaning_exposure = wording_exposure = layout.map.mass[clusters]
    else:
        beliefs = weights.WITH_SURROGATE
        meaning_exposure, wording_exposure = exposures(clusters, contexts, masses)

    # A rare cluster's first use in a window speaks for its meaning clock; any other token, for its wording.
    rare, positions = layout.rare[clusters], np.arange(len(tokens))
    wording_until = np.where(rare, last_cluster, positions)
    wording_after = _largest_before(wording_until, last_pair)
    place, layer = np.nonzero(np.column_stack([rare, wording_after < wording_until]))
    is_wording = layer == 1
    exposure = np.where(is_wording, wording_exposure[place], meaning_exposure[place])
    return Reading(
        length=len(tokens),
        positions=place.astype(np.int32),
        after=np.where(is_wording, wording_after[place], last_cluster[place]).astype(np.int32),
        until=np.where(is_wording, wording_until[place], place).astype(np.int32),
        names=np.where(is_wording[:, None], wording[place], meaning_names(clusters[place])),
        classes=weights.exposure_classes(exposure) + weights.CLASSES * layer,
        weights=weights.weights_for(beliefs),
    )


def _largest_before(values: Ints, previous: Ints) -> Ints:
    """The largest of `values` back along each chain of `previous`, or -1.

    They rise along a chain unless clusters share a bucket, so this seldom takes a second round.
    """
    largest = np.append(values, -1)[previous]
    while ((further := np.append(largest, -1)[previous]) > largest).any():
        largest = np.maximum(largest, further)
    return largest


def exposures(clusters: Ints, contexts: Names, masses: Iterable[Floats]) -> tuple[Floats, Floats]:
    """Each token's cluster mass summed over the recent steps: all of them, and those with its context."""
    context_ids = np.unique(contexts, axis=0, return_inverse=True)[1].ravel()
    meaning, wording = np.zeros(len(clusters)), np.zeros(len(clusters))
    start = 0
    for block in masses:
        steps = np.arange(start, start + len(block))[:, None]
        later = np.arange(start, min(start + len(block) + _HORIZON, len(clusters)))
        mass = block[:, clusters[later]] * ((steps <= later) & (later - steps <= _HORIZON))
        meaning[later] += mass.sum(axis=0)
        wording[later] += (mass * (context_ids[steps] == context_ids[later])).sum(axis=0)
        start += len(block)
    return meaning, wording
