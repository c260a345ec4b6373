"""Test every window of a text in every lane, and locate the marked passages."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.core.tail import log_best_of
from pasa.results import Match
from pasa.schemes.layered.layout import Layout, all_lane_values, is_wording, lane_values
from pasa.schemes.layered.reading import Reading
from pasa.schemes.layered.weights import UNITS_PER_NAT
from pasa.schemes.protocol import Passage, Score

_WINDOW_LENGTHS = (64, 128, 256, 512)
# Most texts are one whole answer, so the window that starts the text gets most of the error budget.
_HEAD_SHARE = 0.6
_CHUNK = 1024
_WORTH_LOCATING = math.log(0.05)
_VERBATIM = math.log(1e-3)
_MARGIN = 128
_NEARLY = 16
_TOLL = 0.15


@dataclass(frozen=True)
class _Windows:
    """Windows in order of start. `log_share` is each one's part of the false-alarm budget."""

    starts: Ints
    ends: Ints
    log_share: Floats


def search(layout: Layout, reading: Reading, key: Key, detail: bool) -> Score:
    if not reading.length:
        return Score(0.0, -math.inf)
    windows = _plan(reading.length, layout.segment)
    lanes, totals, counts, estimates = _best_lanes(reading, key, windows, layout.lanes)
    estimates += math.log(layout.lanes) - windows.log_share

    def corrected(window: int) -> float:
        log_tail = reading.weights.laws.log_tail(counts[window].astype(np.float64), int(totals[window]))
        return min(log_best_of(log_tail, layout.lanes) - float(windows.log_share[window]), 0.0)

    # The estimate only picks the window. Its exact p-value is no smaller than the best, so it stays valid.
    best = int(estimates.argmin())
    log_p = corrected(best) if estimates[best] < 1 else 0.0
    evidence = np.zeros(reading.length) if detail else None
    if evidence is not None:
        start, end = int(windows.starts[best]), int(windows.ends[best])
        evidence[start:end] = _token_evidence(reading, key, int(lanes[best]), start, end)
    if log_p > _WORTH_LOCATING:
        whole = Passage(int(windows.starts[best]), int(windows.ends[best]), log_p)
        return Score(log_p, -float(estimates[best]), (whole,), "vocabulary", evidence)

    passages = []
    covered = np.zeros(reading.length, bool)
    promising = np.flatnonzero(estimates <= max(_WORTH_LOCATING, estimates[best]))
    for window in promising[np.argsort(estimates[promising], kind="stable")]:
        start, end = int(windows.starts[window]), int(windows.ends[window])
        if np.count_nonzero(covered[start:end]) * 2 > end - start:
            continue
        start, end, gains = _locate(reading, key, int(lanes[window]), start, end)
        passages.append(Passage(start, end, corrected(window)))
        if evidence is not None:
            evidence[start:end] = np.where(covered[start:end], evidence[start:end], gains)
        covered[start:end] = True
    match = _match(reading, key, int(lanes[best]), int(windows.starts[best]), int(windows.ends[best]))
    return Score(log_p, -float(estimates[best]), tuple(passages), match, evidence)


def _plan(length: int, segment: int) -> _Windows:
    return _cached_plan(length, segment) if length <= 4096 else _make_plan(length, segment)


def _make_plan(length: int, segment: int) -> _Windows:
    """The head of the text, then half-overlapping windows of each length. The shares sum to 1."""
    sizes = [size for size in _WINDOW_LENGTHS if size < 0.8 * length]
    starts, ends = [np.array([0])], [np.array([min(length, max(segment, _WINDOW_LENGTHS[0]))])]
    shares = [np.array([_HEAD_SHARE if sizes else 1.0])]
    for size in sizes:
        begins = np.minimum(np.arange(0, length - size // 2, size // 2), length - size)
        starts.append(begins)
        ends.append(begins + size)
        shares.append(np.full(len(begins), (1 - _HEAD_SHARE) / len(sizes) / len(begins)))
    order = np.argsort(np.concatenate(starts), kind="stable")
    first, last = (np.concatenate(part)[order].astype(np.int32) for part in (starts, ends))
    return _Windows(first, last, np.log(np.concatenate(shares)[order]))


_cached_plan = lru_cache(maxsize=4096)(_make_plan)


def _best_lanes(
    reading: Reading, key: Key, windows: _Windows, lanes: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """For each window: its best lane, that lane's total, the count of each class, and a rough log tail."""
    parts = []
    cuts = windows.starts.searchsorted(np.arange(0, windows.starts[-1] + _CHUNK + 1, _CHUNK))
    for first, last in zip(cuts[:-1], cuts[1:], strict=True):
        starts, ends = windows.starts[first:last], windows.ends[first:last]
        part = reading.between(int(starts[0]), int(ends.max()))
        classes = reading.classes[part]
        counted = reading.counted(part, starts, ends).astype(np.float32)
        sums = counted @ reading.weights.scores(classes, all_lane_values(key, reading.names[part], lanes))
        counts, totals = counted @ reading.weights.one_hot.take(classes, axis=0), sums.max(axis=1)
        parts.append((sums.argmax(axis=1), totals, counts, reading.weights.laws.estimate(counts, totals)))
    best, totals, counts, estimates = (np.concatenate(column) for column in zip(*parts, strict=True))
    return best, totals, counts, estimates


def _observations(reading: Reading, key: Key, lane: int, start: int, end: int) -> tuple[Ints, Floats]:
    """The observations that count in one window, and their scores in one lane."""
    part = reading.between(start, end)
    chosen = part.start + np.flatnonzero(reading.counted(part, np.array([start]), np.array([end]))[0])
    values = lane_values(key, reading.names[chosen], lane)
    return chosen, reading.weights.scores(reading.classes[chosen], values[:, None])[:, 0]


def _token_evidence(reading: Reading, key: Key, lane: int, start: int, end: int) -> Floats:
    chosen, scores = _observations(reading, key, lane, start, end)
    return np.bincount(reading.positions[chosen] - start, scores, end - start) / UNITS_PER_NAT


def _locate(reading: Reading, key: Key, lane: int, start: int, end: int) -> tuple[int, int, Floats]:
    """The most likely marked run near a window. One that nearly reaches an end of the text is taken to it."""
    low, high = max(start - _MARGIN, 0), min(end + _MARGIN, reading.length)
    gains = _token_evidence(reading, key, lane, low, high)
    first, last = _best_run(gains)
    # Unmarked text loses little for each token, so a toll keeps a strong passage from running on into it.
    first, last = _best_run(gains - _TOLL * max(gains[first:last].mean(), 0))
    if low == 0 and first <= _NEARLY:
        first = 0
    if high == reading.length and len(gains) - last <= _NEARLY:
        last = len(gains)
    return low + first, low + last, gains[first:last]


def _best_run(gains: Floats) -> tuple[int, int]:
    totals = np.concatenate([[0], np.cumsum(gains)])
    last = 1 + int((totals[1:] - np.minimum.accumulate(totals)[:-1]).argmax())
    return int(totals[:last].argmin()), last


def _match(reading: Reading, key: Key, lane: int, start: int, end: int) -> Match:
    chosen, scores = _observations(reading, key, lane, start, end)
    wording = is_wording(reading.names[chosen])
    counts = reading.weights.one_hot[reading.classes[chosen][wording]].sum(axis=0, dtype=np.float64)
    log_tail = reading.weights.laws.log_tail(counts, int(scores[wording].sum()))
    return "verbatim" if log_tail <= _VERBATIM else "vocabulary"
