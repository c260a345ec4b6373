"""The clocks that a text speaks for, and how telling each is. None of this depends on the key."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Bools, Floats, Ints, previous_occurrence
from pasa.schemes.layered import weights
from pasa.schemes.layered.forecast import Forecast, forecast
from pasa.schemes.layered.layout import BUCKETS, Layout, Names, is_wording, meaning_names, wording_names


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
        # Bounds of a wider type would have every position converted, at each call.
        return slice(*self.positions.searchsorted(np.array([start, end], self.positions.dtype)))

    def counted(self, part: slice, starts: Ints, ends: Ints) -> Bools:
        """One row for each window, one column for each observation in `part`."""
        starts, ends = starts[:, None], ends[:, None]
        return (self.after[part] < starts) & (starts <= self.until[part]) & (self.positions[part] < ends)


def read(layout: Layout, tokens: Ints, masses: Iterable[Floats] | None) -> Reading:
    clusters = layout.map.cluster_of(tokens)
    contexts = layout.contexts(tokens)[:-1]
    positions, after, until, names = _winners(layout, clusters, contexts)
    layer = is_wording(names)
    if masses is None or not len(tokens):
        classes = weights.classify(layer, layout.map.mass[clusters[positions]])
        return Reading(len(tokens), positions, after, until, names, classes, weights.model_free())

    seen = forecast(clusters, contexts, masses)
    exposure = np.where(layer, seen.wording_exposure[positions], seen.meaning_exposure[positions])
    classes = weights.classify(layer + weights.SUSPECT * seen.suspect[positions], exposure)
    both = zip(
        (positions, after, until, names, classes),
        _losers(layout, clusters, contexts, seen, names),
        strict=True,
    )
    columns: list[Any] = [np.concatenate(pair) for pair in both]
    order = np.argsort(columns[0], kind="stable")
    positions, after, until, names, classes = (column[order] for column in columns)
    return Reading(len(tokens), positions, after, until, names, classes, weights.with_surrogate())


def _winners(layout: Layout, clusters: Ints, contexts: Names) -> tuple[Ints, Ints, Ints, Names]:
    """A rare cluster's first use in a window names its meaning clock; any other token, a wording clock."""
    wording = wording_names(contexts, clusters % BUCKETS)
    halves = wording.view(np.uint64)
    last_cluster, last_pair = previous_occurrence(clusters), previous_occurrence(halves[:, 0], halves[:, 1])
    rare, places = layout.rare.take(clusters), np.arange(len(clusters))
    wording_until = np.where(rare, last_cluster, places)
    wording_after = _largest_before(wording_until, last_pair)
    # Two candidates for each token, side by side: its meaning clock, then its wording clock.
    chosen = _interleave(rare, wording_after < wording_until).nonzero()[0]
    place, layer = np.divmod(chosen, 2)
    return (
        place.astype(np.int32),
        _interleave(last_cluster, wording_after).take(chosen).astype(np.int32),
        _interleave(places, wording_until).take(chosen).astype(np.int32),
        np.concatenate([meaning_names(clusters), wording]).take(place + layer * len(clusters), axis=0),
    )


def _interleave(even: NDArray[Any], odd: NDArray[Any]) -> NDArray[Any]:
    both = np.empty(2 * len(even), even.dtype)
    both[0::2], both[1::2] = even, odd
    return both


def _losers(
    layout: Layout, clusters: Ints, contexts: Names, seen: Forecast, winners: Names
) -> tuple[Ints, Ints, Ints, Names, Ints]:
    """Clocks that ran and never rang, which under the mark are large. Each is observed once in a stretch."""
    first_use = np.full(layout.map.size, len(clusters))
    np.minimum.at(first_use, clusters, np.arange(len(clusters)))
    places, rivals = seen.rival_positions, seen.rival_clusters
    unspent = layout.rare[rivals] & (places <= first_use[rivals])
    names = np.where(
        unspent[:, None], meaning_names(rivals), wording_names(contexts[places], rivals % BUCKETS)
    )
    ids = np.unique(np.concatenate([names, winners]), axis=0, return_inverse=True)[1].ravel()
    lost = np.flatnonzero(~np.isin(ids[: len(names)], ids[len(names) :]))
    stretches = places[lost] // layout.segment
    _, first, group = np.unique(stretches * len(ids) + ids[lost], return_index=True, return_inverse=True)
    exposure, chosen = np.bincount(group, seen.rival_mass[lost]).astype(np.float64), lost[first]
    positions = places[chosen].astype(np.int32)
    after = np.append(positions, np.int32(-1))[previous_occurrence(ids[chosen])]
    return positions, after, positions, names[chosen], weights.classify(weights.LOSER, exposure)


def _largest_before(values: Ints, previous: Ints) -> Ints:
    """The largest of `values` back along each chain of `previous`, or -1.

    They rise along a chain unless clusters share a bucket, so this seldom takes a second round.
    """
    largest = np.append(values, -1)[previous]
    while ((further := np.append(largest, -1)[previous]) > largest).any():
        largest = np.maximum(largest, further)
    return largest
