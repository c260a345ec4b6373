"""Find which tokens of a marked text carry the mark. This comes after the verdict, and cannot change it.

The search names the lanes that hold a mark. In each of them a two-state model gives every token its chance of
being marked, and the likely runs are the passages. Each passage is then tested on its own.

The scores allow for heavy editing, so a human token loses only about 0.07 nats, and a short human stretch
would not break a passage. Each token therefore pays a toll: a part of what it would gain if it were marked as
strongly as the lane's clearest run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints
from pasa.core.keys import Key
from pasa.core.segmentation import chance_marked
from pasa.schemes.layered.layout import Layout
from pasa.schemes.layered.reading import Reading
from pasa.schemes.layered.totals import Leaders, Part, Sum, class_counts, corrected, score_window
from pasa.schemes.protocol import Passage

# These three were chosen on the benchmark's shading tables, with prompts and keys that no figure uses.
# The chance that marked text starts or stops between two tokens.
_SWITCH = 5e-3
# Parts of the clearest run's gain: one is charged by what a token's clocks could tell, and one evenly.
_TOLL, _FLAT_TOLL = 0.22, 0.05

# Log p-values: of a window whose lane is worth following, and of a passage that may have a sure part.
_WORTH_FOLLOWING, _HOLDS_ALONE = math.log(1e-4), math.log(0.01)
# A token's chance of being marked: to be in a passage, to be inside its sure part, and to bound that part.
_LIKELY, _UNDOUBTED, _SURE = 0.5, 0.9, 0.99
# Tokens. A lane is followed this far past its windows, across about 500 words of other text.
_REACH = 768
# Tokens, about a sentence. No shorter run or gap can be told from its surroundings.
_SENTENCE = 16
_MOST_OF_A_SEGMENT = 0.75
# Of the budget for a passage's own p-value, this much goes to the whole text.
_WHOLE_SHARE = 0.6


@dataclass(frozen=True)
class Located:
    """`evidence` is each token's, in nats, in the lane that most likely marked it."""

    passages: tuple[Passage, ...]
    evidence: Floats


@dataclass(frozen=True)
class _Lead:
    """A lane that holds a mark somewhere in `tokens`, and most clearly in `anchor`, which has `log_p`."""

    lane: int
    tokens: range
    anchor: range
    log_p: float


@dataclass(frozen=True)
class _Toll:
    """Nats for each nat that a token is expected to gain under the mark, and for each token."""

    by_expected: float
    flat: float


class _Tokens:
    """For each token: its likeliest lane, and there its chance of being marked and its evidence."""

    def __init__(self, reading: Reading, key: Key) -> None:
        self._reading, self._key = reading, key
        self.lanes = np.zeros(reading.length, np.int64)
        self.chance, self.evidence, self._flat_toll = np.zeros((3, reading.length))

    def around(self, lead: _Lead) -> range:
        return range(max(lead.tokens.start - _REACH, 0), min(lead.tokens.stop + _REACH, self._reading.length))

    def follow(self, lead: _Lead, region: range, toll: _Toll | None = None) -> _Toll:
        """Take in what one lane says of a region. The toll comes from the lead's anchor, if not given."""
        reading, low = self._reading, region.start
        scored = score_window(reading, self._key, lead.lane, low, region.stop)
        places, classes = reading.positions[scored.observations] - low, reading.classes[scored.observations]
        gains = np.bincount(places, scored.scores, len(region)) / reading.weights.units_per_nat
        expected = np.bincount(places, reading.weights.expected_nats[classes], len(region))
        if toll is None:
            run = _best_run(gains, range(lead.anchor.start - low, lead.anchor.stop - low))
            gain = max(gains[run.start : run.stop].sum(), 0)
            toll = _Toll(
                _TOLL * gain / max(expected[run.start : run.stop].sum(), 1), _FLAT_TOLL * gain / len(run)
            )
        # A text is as likely as not to open or close with marked words.
        first, last = (1.0 if at_end else _SWITCH for at_end in (low == 0, region.stop == reading.length))
        chance = chance_marked(gains - toll.by_expected * expected - toll.flat, _SWITCH, first, last)
        better = np.flatnonzero(chance > self.chance[low : region.stop])
        self.chance[low + better], self.evidence[low + better] = chance[better], gains[better]
        self.lanes[low + better], self._flat_toll[low + better] = lead.lane, toll.flat
        return toll

    def runs(self, region: range) -> list[range]:
        """The likely runs. Repeated words tell nothing either way, so an end with no gain is cut off."""
        part, runs = slice(region.start, region.stop), []
        margin = self.evidence[part] - self._flat_toll[part]
        for run in _runs(self.chance[part] >= _LIKELY):
            earned = _best_run(margin, run)
            start = earned.start if earned.start - run.start > _SENTENCE else run.start
            end = earned.stop if run.stop - earned.stop > _SENTENCE else run.stop
            if end - start >= _SENTENCE:
                runs.append(range(region.start + start, region.start + end))
        return runs


def locate(layout: Layout, reading: Reading, key: Key, found: Leaders, best: Sum, log_p: float) -> Located:
    """`log_p` is the whole text's, from its `best` test. No passage is said to be stronger than that."""
    tokens, windows = _Tokens(reading, key), _promising(found, best)
    _follow_lanes(layout, tokens, _joined(windows))
    runs = _with_copies(tokens, windows)
    passages = []
    for run in runs or [_best_run(tokens.evidence, windows[0].anchor)]:
        whole = len(run) == reading.length
        own = log_p if whole else max(_strength(layout, reading, key, run, tokens.lanes), log_p)
        core = _sure(run, tokens.chance) if own <= _HOLDS_ALONE else range(run.start, run.start)
        passages.append(Passage(run.start, run.stop, own, core))
    return Located(tuple(passages), tokens.evidence)


def _promising(found: Leaders, best: Sum) -> list[_Lead]:
    """The best test's strongest window, and after it every other that holds on its own.

    A sum may take in a window that scored well by chance, so being a part of it is not enough.
    """
    bar = np.full(len(found.estimates), _WORTH_FOLLOWING)
    bar[[part.window for part in best.parts]] = _HOLDS_ALONE
    bar[best.parts[0].window] = -math.inf
    others = np.flatnonzero(found.estimates <= bar)

    def lead(part: Part, log_p: float) -> _Lead:
        covered = range(int(found.windows.starts[part.window]), int(found.windows.ends[part.window]))
        return _Lead(part.column, covered, covered, log_p)

    return [
        lead(best.parts[0], best.estimate),
        *(
            lead(Part(window, int(found.columns[window])), float(found.estimates[window]))
            for window in others[np.argsort(found.estimates[others], kind="stable")].tolist()
        ),
    ]


def _joined(windows: list[_Lead]) -> list[_Lead]:
    """One lead for each lane and place."""
    leads: list[_Lead] = []
    for lead in sorted(windows, key=lambda lead: (lead.lane, lead.tokens.start)):
        if leads and _near(leads[-1], lead):
            last = leads.pop()
            both = range(last.tokens.start, max(last.tokens.stop, lead.tokens.stop))
            clearer = last if last.log_p <= lead.log_p else lead
            lead = _Lead(lead.lane, both, clearer.anchor, clearer.log_p)
        leads.append(lead)
    return leads


def _follow_lanes(layout: Layout, tokens: _Tokens, leads: list[_Lead]) -> None:
    """A long answer goes on in the next lane, where its last part may be too short to be found alone."""
    tolls = [tokens.follow(lead, tokens.around(lead)) for lead in leads]
    for lead, toll in zip(leads, tolls, strict=True):
        region = tokens.around(lead)
        if len(region) < _MOST_OF_A_SEGMENT * layout.segment:
            continue
        part = slice(region.start, region.stop)
        held = region.start + np.flatnonzero(
            (tokens.lanes[part] == lead.lane) & (tokens.chance[part] >= _LIKELY)
        )
        if len(held) < _MOST_OF_A_SEGMENT * layout.segment:
            continue
        for step, edge in ((-1, int(held[0])), (1, int(held[-1]))):
            beside = replace(lead, lane=(lead.lane + step) % layout.lanes, tokens=range(edge, edge + 1))
            if not any(_near(beside, other) for other in leads):
                tokens.follow(beside, tokens.around(beside), toll)


def _with_copies(tokens: _Tokens, windows: list[_Lead]) -> list[range]:
    """All the runs. A clock counts once in a region, so a second copy shows only in a region of its own."""
    taken, whole = np.zeros(len(tokens.chance), bool), range(len(tokens.chance))
    runs, changed = tokens.runs(whole), False
    for run in runs:
        taken[run.start : run.stop] = True
    for window in windows:
        start, end = window.tokens.start, window.tokens.stop
        if taken[start] or taken[start:end].any():
            continue
        widest = tokens.around(window)
        before, after = np.flatnonzero(taken[widest.start : start]), np.flatnonzero(taken[end : widest.stop])
        low = widest.start + int(before[-1]) + 1 if len(before) else widest.start
        region = range(low, end + int(after[0]) if len(after) else widest.stop)
        tokens.chance[region.start : region.stop] = 0
        tokens.follow(window, region)
        changed = True
        for run in tokens.runs(region):
            taken[run.start : run.stop] = True
    return tokens.runs(whole) if changed else runs


def _near(one: _Lead, other: _Lead) -> bool:
    """Whether their regions would overlap in one lane."""
    apart = max(one.tokens.start - other.tokens.stop, other.tokens.start - one.tokens.stop)
    return one.lane == other.lane and apart < 2 * _REACH


def _runs(chosen: Bools) -> list[range]:
    """Where `chosen` holds, with gaps of under a sentence closed."""
    runs: list[range] = []
    for start, end in (
        np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]]))).reshape(-1, 2).tolist()
    ):
        if runs and start - runs[-1].stop < _SENTENCE:
            start = runs.pop().start
        runs.append(range(start, end))
    return runs


def _best_run(gains: Floats, within: range) -> range:
    """The run with the largest sum."""
    totals = np.concatenate([[0], np.cumsum(gains[within.start : within.stop])])
    last = 1 + int((totals[1:] - np.minimum.accumulate(totals)[:-1]).argmax())
    return range(within.start + int(totals[:last].argmin()), within.start + last)


def _sure(run: range, chance: Floats) -> range:
    """A run's longest part that starts and ends with sure tokens, and holds no doubtful sentence."""
    inside, longest = chance[run.start : run.stop], range(run.start, run.start)
    for part in _runs(inside >= _UNDOUBTED):
        sure = run.start + part.start + np.flatnonzero(inside[part.start : part.stop] >= _SURE)
        if len(sure) and sure[-1] - sure[0] >= len(longest):
            longest = range(int(sure[0]), int(sure[-1]) + 1)
    return longest


def _strength(layout: Layout, reading: Reading, key: Key, run: range, lanes: Ints) -> float:
    """The log p-value of a run's longest part in one lane.

    Its edges were chosen by looking at the scores. So they are rounded to a grid of cells, and the p-value is
    corrected for every stretch of that grid.
    """
    inside = lanes[run.start : run.stop]
    lane = int(np.bincount(inside).argmax())
    part = max(_runs(inside == lane), key=len)
    start, end = run.start + part.start, run.start + part.stop
    cells = -(-reading.length // _SENTENCE)
    first = min(round(start / _SENTENCE), cells - 1)
    past = cells if end == reading.length else max(round(end / _SENTENCE), first + 1)
    scored = score_window(reading, key, lane, first * _SENTENCE, min(past * _SENTENCE, reading.length))
    counts = class_counts(reading, scored.observations)
    log_share = math.log(stretch_share(first, past, cells))
    return corrected(reading, counts, scored.scores.sum(), layout.lanes, log_share)


def stretch_share(first: int, past: int, cells: int) -> float:
    """The part of a budget that goes to cells `first` to `past` of a grid. All parts sum to under 1.

    The whole text gets most. The rest is divided among the stretches that open the
    text, close it or lie inside it, with more for the shorter ones.
    """
    if first == 0 and past == cells:
        return _WHOLE_SHARE
    by_length = (1 - _WHOLE_SHARE) / (past - first) / (1 + math.log(cells))
    return by_length / 4 if first == 0 or past == cells else by_length / 2 / cells
