"""Draw the layered scheme's keyed values after a text, given the distributions that it was sampled from.

Each step of the race lasts an Exp(1) time, whoever wins it. A clock that won had run down exactly: it started
at the sum of time x rate over its steps. One that never won started at that sum plus another Exp(1).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pasa.bench.planted import Planted
from pasa.bench.stored import Trace
from pasa.core.arrays import Ints
from pasa.schemes.layered.layout import (
    BUCKETS,
    DOMAIN,
    VALUES,
    Layout,
    Names,
    lane_words,
    meaning_names,
    wording_names,
)


@dataclass(frozen=True)
class Clocks:
    """Those of one response. `names` is (clocks, 4), `segments` (clocks,) and `values` (clocks, draws)."""

    names: Names
    segments: Ints
    values: NDArray[np.uint16]


def plant(layout: Layout, trace: Trace, nonce: int, rng: np.random.Generator) -> Planted:
    """The values of a key that would have written `trace`, in the lanes that `nonce` selects."""
    clocks = draw_clocks(layout, trace, 1, rng)
    # A lane that comes round again has the values of its first visit.
    first = clocks.segments < layout.lanes
    blocks, slots = np.divmod((nonce + clocks.segments[first]) % layout.lanes, 8)
    words = lane_words(clocks.names[first], layout.lanes)[np.arange(len(blocks)), blocks]
    return Planted(DOMAIN, words, slots, clocks.values[first, 0])


def draw_clocks(layout: Layout, trace: Trace, draws: int, rng: np.random.Generator) -> Clocks:
    # Every array here has one entry for each candidate of each keyed step.
    steps, candidates, rates = trace.entries()
    won = candidates == trace.tokens[steps]
    surprise = -np.log(rates[won])
    keyed = (surprise.cumsum() - surprise >= layout.opening)[steps]
    clusters, rates, steps, won = (
        layout.map.cluster_of(candidates[keyed]),
        rates[keyed],
        steps[keyed],
        won[keyed],
    )
    segments = steps // layout.segment

    unspent = layout.rare[clusters] & _until_first_win(segments * layout.map.size + clusters, steps, won)
    wording = wording_names(layout.contexts(trace.tokens)[steps], clusters % BUCKETS)
    names = np.where(unspent[:, None], meaning_names(clusters), wording)
    _, first, clocks = np.unique(np.c_[names, segments], axis=0, return_index=True, return_inverse=True)
    clocks = clocks.ravel()

    # After it has won, a wording clock runs on noise that the key has no part in.
    running = _until_first_win(clocks, steps, won)
    exposures = csr_array((rates * running, (clocks, steps)), shape=(len(first), len(trace.tokens)))
    starts = exposures @ rng.exponential(size=(len(trace.tokens), draws))
    lost = np.bincount(clocks, won, len(first)) == 0
    starts[lost] += rng.exponential(size=(np.count_nonzero(lost), draws))
    values = np.minimum(-np.expm1(-starts) * VALUES, VALUES - 1).astype(np.uint16)
    return Clocks(names[first], segments[first], values)


def _until_first_win(groups: Ints, steps: Ints, won: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether each entry's step is no later than the first that its group won."""
    distinct, group = np.unique(groups, return_inverse=True)
    first_win = np.full(len(distinct), np.iinfo(np.int64).max)
    np.minimum.at(first_win, group[won], steps[won])
    return steps <= first_win[group]
