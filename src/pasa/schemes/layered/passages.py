"""Find which tokens of a marked text carry the mark. This comes after the verdict, and cannot change it.

The search names the lanes that hold a mark. In each of them a two-state model gives every token its chance of
being marked, and the likely runs are the passages. Each passage is then tested on its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints
from pasa.core.keys import Key
from pasa.core.segmentation import chance_marked
from pasa.schemes.layered.layout import Layout
from pasa.schemes.layered.reading import Reading
from pasa.schemes.layered.weights import UNITS_PER_NAT
from pasa.schemes.layered.windows import HEAD_SHARE, Leaders, class_counts, corrected, score_window
from pasa.schemes.protocol import Passage

_ANOTHER_LANE = math.log(1e-4)
_REACH = 768
_SWITCH = 1e-3
_END_ODDS = 1.0
_TOLL = 0.2
_SCALE = 1.0
_LIKELY, _SURE = 0.5, 0.99
_SHORTEST = 12
_BRIDGED = 16
_GRID = 16
_HOLDS_ALONE = math.log(0.01)


@dataclass(frozen=True)
class Located:
    """`evidence` is each token's, in nats, in the lane that most likely marked it."""

    passages: tuple[Passage, ...]
    evidence: Floats


@dataclass(frozen=True)
class _Lead:
    """A lane that holds a mark somewhere between tokens `start` and `end`, and most clearly in `anchor`."""

    lane: int
    start: int
    end: int
    anchor: range


def locate(layout: Layout, reading: Reading, key: Key, found: Leaders, log_p: float) -> Located:
    """`log_p` is the whole text's. No passage is said to be stronger than that."""
    length = reading.length
    evidence, total, lanes = np.zeros(length), np.zeros(length), np.zeros(length, np.int64)
    largest = np.full(length, -1.0)
    leads = _leads(found)
    for lead in leads:
        low, high = max(lead.start - _REACH, 0), min(lead.end + _REACH, length)
        gains, chance = _segment(reading, key, lead, low, high)
        better = low + np.flatnonzero(chance > largest[low:high])
        evidence[better], largest[better], lanes[better] = (
            gains[better - low],
            chance[better - low],
            lead.lane,
        )
        total[low:high] += chance
    runs = [run for run in _runs(total >= _LIKELY, _BRIDGED) if len(run) >= _SHORTEST]
    if not runs:
        runs = [_best_run(evidence, leads[0].anchor)]
    passages = []
    for run in runs:
        own = max(_strength(layout, reading, key, run, lanes), log_p)
        sure = run.start + np.flatnonzero(total[run.start : run.stop] >= _SURE)
        core = (
            range(int(sure[0]), int(sure[-1]) + 1)
            if len(sure) and own <= _HOLDS_ALONE
            else range(run.start, run.start)
        )
        passages.append(Passage(run.start, run.stop, own, core))
    return Located(tuple(passages), evidence)


def _leads(found: Leaders) -> list[_Lead]:
    leads: list[_Lead] = []
    promising = np.flatnonzero(found.estimates <= max(_ANOTHER_LANE, found.estimates.min()))
    for window in promising[np.argsort(found.estimates[promising], kind="stable")]:
        lane, start, end = (
            int(each[window]) for each in (found.columns, found.windows.starts, found.windows.ends)
        )
        for place, lead in enumerate(leads):
            if lead.lane == lane and start < lead.end + _REACH and end > lead.start - _REACH:
                leads[place] = _Lead(lane, min(lead.start, start), max(lead.end, end), lead.anchor)
                break
        else:
            leads.append(_Lead(lane, start, end, range(start, end)))
    return leads


def _segment(reading: Reading, key: Key, lead: _Lead, low: int, high: int) -> tuple[Floats, Floats]:
    scored = score_window(reading, key, lead.lane, low, high)
    gains = (
        np.bincount(reading.positions[scored.observations] - low, scored.scores, high - low) / UNITS_PER_NAT
    )
    run = _best_run(gains, range(lead.anchor.start - low, lead.anchor.stop - low))
    toll = _TOLL * max(gains[run.start : run.stop].mean(), 0)
    ends = (_END_ODDS if at_end else _SWITCH for at_end in (low == 0, high == reading.length))
    return gains, chance_marked(_SCALE * (gains - toll), _SWITCH, *ends)


def _best_run(gains: Floats, within: range) -> range:
    """The run with the largest sum."""
    totals = np.concatenate([[0], np.cumsum(gains[within.start : within.stop])])
    last = 1 + int((totals[1:] - np.minimum.accumulate(totals)[:-1]).argmax())
    return range(within.start + int(totals[:last].argmin()), within.start + last)


def _runs(chosen: Bools, bridged: int = 0) -> list[range]:
    runs: list[range] = []
    for start, end in np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist():
        if runs and start - runs[-1].stop <= bridged:
            start = runs.pop().start
        runs.append(range(start, end))
    return runs


def _strength(layout: Layout, reading: Reading, key: Key, run: range, lanes: Ints) -> float:
    inside = lanes[run.start : run.stop]
    lane = int(np.bincount(inside).argmax())
    part = max(_runs(inside == lane, _BRIDGED), key=len)
    cells = -(-reading.length // _GRID)
    first = min(round((run.start + part.start) / _GRID), cells - 1)
    past = (
        cells
        if reading.length - (run.start + part.stop) <= _GRID // 2
        else round((run.start + part.stop) / _GRID)
    )
    past = max(past, first + 1)
    scored = score_window(reading, key, lane, first * _GRID, min(past * _GRID, reading.length))
    counts = class_counts(reading, scored.observations)
    return corrected(
        layout, reading, counts, scored.scores.sum(), math.log(stretch_share(first, past, cells))
    )


def stretch_share(first: int, past: int, cells: int) -> float:
    """The part of a budget that goes to cells `first` to `past` of a grid. All parts sum to under 1."""
    rest = 1 - HEAD_SHARE
    if first == 0 and past == cells:
        return HEAD_SHARE
    harmonic = (past - first) * (1 + math.log(cells))
    return rest / 4 / harmonic if first == 0 or past == cells else rest / 2 / cells / harmonic
