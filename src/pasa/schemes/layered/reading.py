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

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Bools, Floats, Ints, previous_occurrence
from pasa.schemes.layered import features
from pasa.schemes.layered.absent import absent_clocks, alternatives
from pasa.schemes.layered.fitted import Fitted
from pasa.schemes.layered.forecast import forecast
from pasa.schemes.layered.layout import BUCKETS, Layout, Names, meaning_names, wording_names
from pasa.schemes.layered.lexicon import Lookup
from pasa.schemes.layered.weights import Weights

# Clocks whose features are held at once.
_BATCH = 4096
# Nats expected of one observation. Those that fall short are left out, as they cost time and tell little.
_WORTH_SCORING, _WORTH_SCORING_MODEL_FREE = 0.001, 0.008
# A share of running text. Commoner words have no synonyms worth a look.
_CONTENT_WORD = 1e-3

# Gives each row of (clocks, features) a class. The flag says whether the clocks' words are in the text.
Judge = Callable[[Floats, bool], Ints]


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
    weights: Weights

    def only(self, kept: Bools) -> "Reading":
        """With some observations left out. The rest stay independent."""
        rows = kept.nonzero()[0]
        columns = {each.name: getattr(self, each.name).take(rows, axis=0) for each in fields(Observations)}
        return Reading(**columns, length=self.length, weights=self.weights)

    def between(self, start: int, end: int) -> slice:
        """The observations at tokens `start` to `end` (exclusive)."""
        # Bounds of a wider type would have every position converted, at each call.
        return slice(*self.positions.searchsorted(np.array([start, end], self.positions.dtype)))

    def counted(self, part: slice, starts: Ints, ends: Ints) -> Bools:
        """(windows, observations in `part`): whether each counts in each."""
        starts, ends = starts[:, None], ends[:, None]
        return (self.after[part] < starts) & (starts <= self.until[part]) & (self.positions[part] < ends)


@dataclass(frozen=True)
class _Words:
    """For each token: its cluster, context and wording clock, and the last use of that cluster and clock."""

    clusters: Ints
    contexts: Names
    wording: Names
    last_cluster: Ints
    last_pair: Ints

    @classmethod
    def of(cls, layout: Layout, tokens: Ints) -> "_Words":
        clusters, contexts = layout.map.cluster_of(tokens), layout.contexts(tokens)[:-1]
        wording = wording_names(contexts, clusters % BUCKETS)
        return cls(clusters, contexts, wording, previous_occurrence(clusters), _previous_name(wording))


def read(
    layout: Layout, fitted: Fitted, lookup: Lookup, tokens: Ints, masses: Iterable[Floats] | None
) -> Reading:
    weights = fitted.model_free_weights if masses is None else fitted.surrogate_weights

    def judge(rows: Floats, present: bool) -> Ints:
        network = fitted.model_free if masses is None else fitted.present if present else fitted.absent
        return weights.classify(network.odds(rows))

    reading = Reading(
        **vars(observe(layout, lookup, tokens, masses, judge)), length=len(tokens), weights=weights
    )
    least = _WORTH_SCORING_MODEL_FREE if masses is None else _WORTH_SCORING
    return reading.only(weights.expected_nats.take(reading.classes) >= least)


def read_by_frequency(layout: Layout, fitted: Fitted, classes: Ints, tokens: Ints) -> Reading:
    """A quicker and weaker reading. `classes` is (clusters, 2 layers), of the model-free weights."""
    words = _Words.of(layout, tokens)
    found = _present(layout, words, lambda places, layers: classes[words.clusters[places], layers])
    return Reading(**vars(found), length=len(tokens), weights=fitted.model_free_weights)


def observe(
    layout: Layout, lookup: Lookup, tokens: Ints, masses: Iterable[Floats] | None, judge: Judge
) -> Observations:
    words = _Words.of(layout, tokens)
    text = features.model_free(lookup, tokens, words.last_cluster, words.last_pair)

    def judge_tokens(places: Ints, layers: Ints) -> Ints:
        return judge(text.of_tokens(places, layers), True)

    if masses is None or not len(tokens):
        return _present(layout, words, judge_tokens)
    near = lookup.neighbours(lookup.words(tokens) * (layout.map.mass[words.clusters] < _CONTENT_WORD))
    expected = forecast(words.clusters, words.contexts, layout.map.cluster_of(np.maximum(near, 0)), masses)
    others = alternatives(layout, lookup, tokens, near, expected)
    text = features.with_forecast(text, expected, others.totals)
    found = [_present(layout, words, judge_tokens)]
    for some in absent_clocks(layout, lookup, tokens, others, expected, text):
        places = some.positions.astype(np.int32)
        found.append(Observations(places, places, places, some.names, judge(some.features, False)))
    return _merge(found)


def _present(layout: Layout, words: _Words, classify: Callable[[Ints, Ints], Ints]) -> Observations:
    """A rare cluster's first use in a window names its meaning clock; any other token, a wording clock.

    `classify` takes positions and layers: 0 for meaning, and 1 for wording.
    """
    rare, places = layout.rare.take(words.clusters), np.arange(len(words.clusters))
    # A rare token used its wording clock only if the window also holds an earlier use of its cluster.
    wording_until = np.where(rare, words.last_cluster, places)
    # In a window where an earlier token has counted for this wording clock, it must not count again.
    wording_after = _largest_before(wording_until, words.last_pair)
    # Two candidates for each token, side by side: its meaning clock, then its wording clock.
    chosen = _interleave(rare, wording_after < wording_until).nonzero()[0]
    place, layer = np.divmod(chosen, 2)
    classes = np.empty(len(chosen), np.int32)
    for start in range(0, len(chosen), _BATCH):
        part = slice(start, start + _BATCH)
        classes[part] = classify(place[part], layer[part])
    names = np.concatenate([meaning_names(words.clusters), words.wording])
    return Observations(
        positions=place.astype(np.int32),
        after=_interleave(words.last_cluster, wording_after).take(chosen).astype(np.int32),
        until=_interleave(places, wording_until).take(chosen).astype(np.int32),
        names=names.take(place + layer * len(places), axis=0),
        classes=classes,
    )


def _merge(found: list[Observations]) -> Observations:
    """The present clocks, which come first, and then each stretch's absent ones.

    One that is present anywhere is dropped from the absent. One that is absent from several stretches counts
    in a window for the earliest alone.
    """
    joined = Observations(*map(np.concatenate, zip(*(vars(each).values() for each in found), strict=True)))
    present, previous = len(found[0].positions), _previous_name(joined.names)
    clocks = np.unique(joined.names, axis=0, return_inverse=True)[1].ravel()
    joined.after[present:] = np.append(joined.positions, -1)[previous[present:]]
    kept = np.flatnonzero(np.r_[np.ones(present, bool), ~np.isin(clocks[present:], clocks[:present])])
    order = kept[np.argsort(joined.positions[kept], kind="stable")]
    return Observations(*(column[order] for column in vars(joined).values()))


def _previous_name(names: Names) -> Ints:
    halves = names.view(np.uint64)
    return previous_occurrence(halves[:, 0], halves[:, 1])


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
