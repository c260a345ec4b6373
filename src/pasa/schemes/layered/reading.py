"""The clocks that a text speaks for, and how telling each is. None of this depends on the key.

Which clock chose a token depends on where the response began, and the detector does not know that. So a text
is read once for all windows, and each observation says in which of them it counts. In "a storm a storm",
where only "storm" is rare, the observations are:

    position  clock              after  until  it counts in a window that starts
    0         wording (none, a)  -1     0      at 0
    1         meaning storm      -1     1      at 0 or 1
    2         wording (storm, a) -1     2      at 0, 1 or 2
    3         meaning storm       1     3      at 2 or 3, where this is the first "storm"
    3         wording (a, storm) -1     1      at 0 or 1, where the meaning clock is spent
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Bools, Floats, Ints, previous_occurrence
from pasa.schemes.layered import weights
from pasa.schemes.layered.forecast import Forecast, Rivals, forecast
from pasa.schemes.layered.layout import BUCKETS, Layout, Names, meaning_names, wording_names


@dataclass(frozen=True)
class Observations:
    """Every array has one row for each observation of a clock, in text order. `names` has four columns.

    One counts in a window that holds its position, and starts later than `after` and no later than `until`.
    That rule scores each clock at most once in any window, which makes the scores independent. `classes`
    picks the row of the weights by which its keyed value is scored.
    """

    positions: Ints
    after: Ints
    until: Ints
    names: Names
    classes: Ints


@dataclass(frozen=True)
class Reading(Observations):
    """The observations of a text of `length` tokens."""

    length: int
    weights: weights.Weights

    def only(self, kept: Bools) -> "Reading":
        """With some observations left out. The rest stay independent."""
        return replace(self, **{each.name: getattr(self, each.name)[kept] for each in fields(Observations)})

    def between(self, start: int, end: int) -> slice:
        """The observations at tokens `start` to `end` (exclusive)."""
        # Bounds of a wider type would have every position converted, at each call.
        return slice(*self.positions.searchsorted(np.array([start, end], self.positions.dtype)))

    def counted(self, part: slice, starts: Ints, ends: Ints) -> Bools:
        """(windows, observations in `part`): whether each counts in each."""
        starts, ends = starts[:, None], ends[:, None]
        return (self.after[part] < starts) & (starts <= self.until[part]) & (self.positions[part] < ends)


def read(layout: Layout, tokens: Ints, masses: Iterable[Floats] | None) -> Reading:
    clusters = layout.map.cluster_of(tokens)
    contexts = layout.contexts(tokens)[:-1]
    if masses is None or not len(tokens):
        winners = _winners(layout, clusters, contexts, None)
        return Reading(**vars(winners), length=len(tokens), weights=weights.model_free())
    expected = forecast(clusters, contexts, masses)
    winners = _winners(layout, clusters, contexts, expected)
    losers = _losers(layout, clusters, contexts, expected.rivals, winners.names)
    return Reading(**vars(_merge(winners, losers)), length=len(tokens), weights=weights.with_surrogate())


def _winners(layout: Layout, clusters: Ints, contexts: Names, expected: Forecast | None) -> Observations:
    """A rare cluster's first use in a window names its meaning clock; any other token, a wording clock."""
    wording = wording_names(contexts, clusters % BUCKETS)
    halves = wording.view(np.uint64)
    last_cluster, last_pair = previous_occurrence(clusters), previous_occurrence(halves[:, 0], halves[:, 1])
    rare, places = layout.rare.take(clusters), np.arange(len(clusters))
    # A rare token used its wording clock only if the window also holds an earlier use of its cluster.
    wording_until = np.where(rare, last_cluster, places)
    # In a window where an earlier token has counted for this wording clock, it must not count again.
    wording_after = _largest_before(wording_until, last_pair)
    # Two candidates for each token, side by side: its meaning clock, then its wording clock.
    chosen = _interleave(rare, wording_after < wording_until).nonzero()[0]
    place, layer = np.divmod(chosen, 2)
    if expected is None:
        classes = weights.classify(layer, layout.map.mass[clusters[place]])
    else:
        exposure = np.where(layer, expected.wording_exposure[place], expected.meaning_exposure[place])
        classes = weights.classify(layer + weights.SUSPECT * expected.suspect[place], exposure)
    return Observations(
        positions=place.astype(np.int32),
        after=_interleave(last_cluster, wording_after).take(chosen).astype(np.int32),
        until=_interleave(places, wording_until).take(chosen).astype(np.int32),
        names=np.concatenate([meaning_names(clusters), wording]).take(place + layer * len(clusters), axis=0),
        classes=classes,
    )


def _losers(layout: Layout, clusters: Ints, contexts: Names, rivals: Rivals, winners: Names) -> Observations:
    """Clocks that ran and never won, which under the mark are large.

    Each is observed where it first ran in a stretch of one segment's length, with all its exposure there.
    """
    first_use = np.full(layout.map.size, len(clusters))
    np.minimum.at(first_use, clusters, np.arange(len(clusters)))
    unspent = layout.rare[rivals.clusters] & (rivals.positions <= first_use[rivals.clusters])
    names = np.where(
        unspent[:, None],
        meaning_names(rivals.clusters),
        wording_names(contexts[rivals.positions], rivals.clusters % BUCKETS),
    )
    # A number for each distinct clock: first those of the rivals, then those of the winners.
    ids = np.unique(np.concatenate([names, winners]), axis=0, return_inverse=True)[1].ravel()
    lost = np.flatnonzero(~np.isin(ids[: len(names)], ids[len(names) :]))
    stretches = rivals.positions[lost] // layout.segment
    _, first, group = np.unique(stretches * len(ids) + ids[lost], return_index=True, return_inverse=True)
    exposure, chosen = np.bincount(group, rivals.mass[lost]).astype(np.float64), lost[first]
    positions = rivals.positions[chosen].astype(np.int32)
    return Observations(
        positions=positions,
        after=np.append(positions, np.int32(-1))[previous_occurrence(ids[chosen])],
        until=positions,
        names=names[chosen],
        classes=weights.classify(weights.LOSER, exposure),
    )


def _merge(one: Observations, other: Observations) -> Observations:
    columns = {name: np.concatenate([column, getattr(other, name)]) for name, column in vars(one).items()}
    order = np.argsort(columns["positions"], kind="stable")
    return Observations(**{name: column[order] for name, column in columns.items()})


def _interleave(even: NDArray[Any], odd: NDArray[Any]) -> NDArray[Any]:
    both = np.empty(2 * len(even), even.dtype)
    both[0::2], both[1::2] = even, odd
    return both


def _largest_before(values: Ints, previous: Ints) -> Ints:
    """The largest of `values` back along each chain of `previous`, or -1.

    They rise along a chain unless clusters share a bucket, so this seldom takes a second round.
    """
    largest = np.append(values, -1)[previous]
    while ((further := np.append(largest, -1)[previous]) > largest).any():
        largest = np.maximum(largest, further)
    return largest
