"""A text's total scores in its windows, and the best of the tests that are made of them.

Lanes are independent, so windows in different lanes can be added up even where they overlap or share words.
Every test is therefore one sum of independent scores, with one exact tail.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.core.tail import log_best_of
from pasa.schemes.layered.layout import Layout, Names, all_lane_values, lane_values
from pasa.schemes.layered.reading import Reading
from pasa.schemes.layered.weights import Values
from pasa.schemes.layered.windows import Windows, plan

_MOST_POOLED = 16
# Nats. The tail of a sum exceeds the product of its parts' tails by about this much for each further part.
_COST_OF_ADDING = 2.0


@dataclass(frozen=True)
class Leaders:
    """For each of `windows`: the column of keyed values with the largest total score, and that total.

    A column is one lane of one key. `counts` is (windows, classes), the observations that count. `estimates`
    are rough log p-values, corrected for the windows and the columns. `link_totals` is (links, columns).
    """

    windows: Windows
    columns: Ints
    totals: Floats
    counts: Floats
    estimates: Floats
    link_totals: Floats


@dataclass(frozen=True)
class Part:
    """One window in one column."""

    window: int
    column: int


@dataclass(frozen=True)
class Sum:
    """One test, with its strongest part first. `counts` and `total` are summed over `parts`.

    It is the best of `tries` that are independent, and these together have `log_share` of the budget.
    `estimate` is its rough log p-value after both corrections.
    """

    parts: list[Part]
    counts: Floats
    total: float
    tries: int
    log_share: float
    estimate: float


@dataclass(frozen=True)
class Scored:
    """The observations that count in one window, as indices into a reading, and their scores in one lane."""

    observations: Ints
    scores: Floats


def best_lanes(layout: Layout, reading: Reading, key: Key) -> Leaders:
    return leaders(layout, reading, layout.lanes, lambda names: [all_lane_values(key, names, layout.lanes)])


def leaders(
    layout: Layout,
    reading: Reading,
    columns: int,
    values_of: Callable[[Names], Iterable[Values]],
) -> Leaders:
    """`values_of` gives some clocks' keyed values, (clocks, `columns`), a block of columns at a time."""
    windows, weights = plan(reading.length, layout.segment, layout.lanes), reading.weights
    best, totals = np.empty(len(windows.starts), np.int64), np.empty(len(windows.starts), np.float32)
    counts = np.empty((len(best), len(weights.one_hot)), np.float32)
    link_totals, first_link = np.empty((len(windows.chains.windows), columns), np.float32), 0
    for chunk in windows.chunks:
        part = reading.between(chunk.start, chunk.end)
        starts, ends = windows.starts[chunk.windows], windows.ends[chunk.windows]
        classes, counted = reading.classes[part], reading.counted(part, starts, ends).astype(np.float32)
        counts[chunk.windows] = counted @ weights.one_hot.take(classes, axis=0)
        leader, total, first_column = best[chunk.windows], totals[chunk.windows], 0
        links = link_totals[first_link : first_link + len(chunk.links)]
        for values in values_of(reading.names[part]):
            sums = counted @ weights.scores(classes, values)
            column = sums.argmax(axis=1)
            largest = sums[np.arange(len(sums)), column]
            better = largest > total if first_column else slice(None)
            leader[better], total[better] = first_column + column[better], largest[better]
            links[:, first_column : first_column + values.shape[1]] = sums[chunk.links]
            first_column += values.shape[1]
        first_link += len(links)
    estimates = weights.laws.estimate(counts, totals) + (math.log(columns) - windows.log_share)
    return Leaders(windows, best, totals, counts, estimates, link_totals)


def best_sum(layout: Layout, reading: Reading, found: Leaders) -> Sum:
    """Estimates only pick the test. Its exact p-value is no smaller than the best, so it stays valid."""
    columns, window = found.link_totals.shape[1], int(found.estimates.argmin())
    alone = Sum(
        parts=[Part(window, int(found.columns[window]))],
        counts=found.counts[window],
        total=float(found.totals[window]),
        tries=columns,
        log_share=float(found.windows.log_share[window]),
        estimate=float(found.estimates[window]),
    )
    others = [_best_chain(layout, reading, found), _best_pool(layout, found)]
    return min([alone, *filter(None, others)], key=lambda each: each.estimate)


def _best_chain(layout: Layout, reading: Reading, found: Leaders) -> Sum | None:
    chains, columns = found.windows.chains, found.link_totals.shape[1]
    if not len(chains.windows):
        return None
    # (links, columns): each link's column, in the chain whose first link has this one.
    first = np.arange(columns)
    lane = first % layout.lanes
    link_columns = first - lane + (lane + chains.steps[:, None]) % layout.lanes
    link_totals = found.link_totals[np.arange(len(link_columns))[:, None], link_columns]
    totals, counts = chains.members @ link_totals, chains.members @ found.counts[chains.windows]
    estimates = reading.weights.laws.estimate(counts, totals.max(axis=1)) - chains.log_share
    chain = int(estimates.argmin())
    column = int(totals[chain].argmax())
    links = sorted(chains.members[chain].nonzero()[0].tolist(), key=lambda link: -link_totals[link, column])
    return Sum(
        parts=[Part(int(chains.windows[link]), int(link_columns[link, column])) for link in links],
        counts=counts[chain],
        total=float(totals[chain, column]),
        tries=1,  # chains that start in neighbouring lanes share clocks, so the columns are not independent
        log_share=float(chains.log_share[chain]) - math.log(columns),
        estimate=float(estimates[chain]) + math.log(columns),
    )


def _best_pool(layout: Layout, found: Leaders) -> Sum | None:
    """The strongest few windows of one length, no two in one lane. Many keys at once are not pooled."""
    windows, lanes = found.windows, layout.lanes
    if found.link_totals.shape[1] != lanes:
        return None
    best_guess, chosen, log_share = math.inf, [], 0.0
    for pool in windows.pools:
        ranked = pool[found.estimates[pool].argsort()[: 4 * _MOST_POOLED]].tolist()
        # What each estimate paid for the search, which the pool pays in its own way.
        paid = math.log(lanes) - windows.log_share[ranked[0]]
        by_lane: dict[int, int] = {}
        log_tail, last_guess = -_COST_OF_ADDING, math.inf
        for window in ranked:
            if by_lane.setdefault(found.columns.item(window), window) != window:
                continue
            log_tail += found.estimates.item(window) - paid + _COST_OF_ADDING
            if len(by_lane) == 1:
                continue
            share = windows.log_pool_share + log_share_of_pool(len(pool), len(by_lane), lanes)
            if (guess := log_tail - share) < best_guess:
                best_guess, chosen, log_share = guess, list(by_lane.values()), share
            if guess > last_guess or len(by_lane) == _MOST_POOLED:
                break
            last_guess = guess
    if not chosen:
        return None
    parts = [Part(window, found.columns.item(window)) for window in chosen]
    return Sum(parts, found.counts[chosen].sum(axis=0), found.totals[chosen].sum(), 1, log_share, best_guess)


def log_share_of_pool(windows: int, pooled: int, lanes: int) -> float:
    """For one choice of `pooled` among `windows`, each with its lane. All choices together have 1."""
    return -math.log(pooled * (pooled - 1) * math.comb(windows, pooled) * math.perm(lanes, pooled))


def corrected(reading: Reading, counts: Floats, total: float, tries: int, log_share: float) -> float:
    """The exact log p-value of a total, corrected for independent tries and for their share of the budget."""
    log_tail = reading.weights.laws.log_tail(counts.astype(np.float64), int(total))
    return min(log_best_of(log_tail, tries) - log_share, 0.0)


def score_window(reading: Reading, key: Key, lane: int, start: int, end: int) -> Scored:
    part = reading.between(start, end)
    chosen = part.start + np.flatnonzero(reading.counted(part, np.array([start]), np.array([end]))[0])
    values = lane_values(key, reading.names[chosen], lane)
    return Scored(chosen, reading.weights.scores(reading.classes[chosen], values[:, None])[:, 0])


def class_counts(reading: Reading, observations: Ints) -> Floats:
    classes = len(reading.weights.one_hot)
    return np.bincount(reading.classes[observations], minlength=classes).astype(np.float64)
