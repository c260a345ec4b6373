"""The windows in which a text is tested, and their scores."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.core.tail import log_best_of
from pasa.schemes.layered.layout import Layout, Names, all_lane_values, lane_values
from pasa.schemes.layered.reading import Reading
from pasa.schemes.layered.weights import Values

# Tokens. The longest is the default segment, since a longer window would cross into another lane.
_LENGTHS = (64, 128, 256, 512)
# Most texts are one whole answer, so the window that starts the text gets most of the error budget.
HEAD_SHARE = 0.6
# Tokens. The windows that start in one such stretch are scored by one matrix product.
_CHUNK = 1024


@dataclass(frozen=True)
class _Chunk:
    """Some consecutive windows, and the tokens that they cover."""

    windows: slice
    start: int
    end: int


@dataclass(frozen=True)
class Windows:
    """In order of start. `log_share` is the log of each one's part of the false-alarm budget."""

    starts: Ints
    ends: Ints
    log_share: Floats
    chunks: list[_Chunk]


@dataclass(frozen=True)
class Leaders:
    """For each of `windows`: the column of keyed values with the largest total score, and that total.

    `counts` is (windows, classes), the observations that count. `estimates` are rough log p-values, corrected
    for the windows and the columns.
    """

    windows: Windows
    columns: Ints
    totals: Floats
    counts: Floats
    estimates: Floats


@dataclass(frozen=True)
class Scored:
    """The observations that count in one window, as indices into a reading, and their scores in one lane."""

    observations: Ints
    scores: Floats


def plan(length: int, segment: int) -> Windows:
    return _cached_plan(length, segment) if length <= 4096 else _make_plan(length, segment)


def _make_plan(length: int, segment: int) -> Windows:
    """The head of the text, then half-overlapping windows of each length. The shares sum to 1."""
    sizes = [size for size in _LENGTHS if size < 0.8 * length]
    starts, ends = [np.array([0])], [np.array([min(length, max(segment, _LENGTHS[0]))])]
    shares = [np.array([HEAD_SHARE if sizes else 1.0])]
    for size in sizes:
        begins = np.minimum(np.arange(0, length - size // 2, size // 2), length - size)
        starts.append(begins)
        ends.append(begins + size)
        shares.append(np.full(len(begins), (1 - HEAD_SHARE) / len(sizes) / len(begins)))
    order = np.argsort(np.concatenate(starts), kind="stable")
    first, last = (np.concatenate(part)[order].astype(np.int32) for part in (starts, ends))
    cuts = first.searchsorted(np.arange(0, first[-1] + _CHUNK + 1, _CHUNK)).tolist()
    chunks = [
        _Chunk(part, int(first[part.start]), int(last[part].max())) for part in map(slice, cuts, cuts[1:])
    ]
    return Windows(first, last, np.log(np.concatenate(shares)[order]), chunks)


_cached_plan = lru_cache(maxsize=4096)(_make_plan)


def best_lanes(layout: Layout, reading: Reading, key: Key) -> Leaders:
    return leaders(layout, reading, layout.lanes, lambda names: [all_lane_values(key, names, layout.lanes)])


def leaders(
    layout: Layout,
    reading: Reading,
    columns: int,
    values_of: Callable[[Names], Iterable[Values]],
) -> Leaders:
    """`values_of` gives some clocks' keyed values, (clocks, `columns`), a block of columns at a time."""
    windows, weights = plan(reading.length, layout.segment), reading.weights
    best, totals = np.empty(len(windows.starts), np.int64), np.empty(len(windows.starts), np.float32)
    counts = np.empty((len(best), len(weights.one_hot)), np.float32)
    for chunk in windows.chunks:
        part = reading.between(chunk.start, chunk.end)
        starts, ends = windows.starts[chunk.windows], windows.ends[chunk.windows]
        classes, counted = reading.classes[part], reading.counted(part, starts, ends).astype(np.float32)
        counts[chunk.windows] = counted @ weights.one_hot.take(classes, axis=0)
        leader, total, first_column = best[chunk.windows], totals[chunk.windows], 0
        for values in values_of(reading.names[part]):
            sums = counted @ weights.scores(classes, values)
            column = sums.argmax(axis=1)
            largest = sums[np.arange(len(sums)), column]
            better = largest > total if first_column else slice(None)
            leader[better], total[better] = first_column + column[better], largest[better]
            first_column += values.shape[1]
    estimates = weights.laws.estimate(counts, totals) + (math.log(columns) - windows.log_share)
    return Leaders(windows, best, totals, counts, estimates)


def corrected(layout: Layout, reading: Reading, counts: Floats, total: float, log_share: float) -> float:
    """The exact log p-value of one window's total, corrected for the lanes and for the window's share."""
    log_tail = reading.weights.laws.log_tail(counts.astype(np.float64), int(total))
    return min(log_best_of(log_tail, layout.lanes) - float(log_share), 0.0)


def score_window(reading: Reading, key: Key, lane: int, start: int, end: int) -> Scored:
    part = reading.between(start, end)
    chosen = part.start + np.flatnonzero(reading.counted(part, np.array([start]), np.array([end]))[0])
    values = lane_values(key, reading.names[chosen], lane)
    return Scored(chosen, reading.weights.scores(reading.classes[chosen], values[:, None])[:, 0])


def class_counts(reading: Reading, observations: Ints) -> Floats:
    return np.bincount(reading.classes[observations], minlength=len(reading.weights.one_hot)).astype(
        np.float64
    )
