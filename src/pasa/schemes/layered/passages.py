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
from pasa.schemes.layered.weights import UNITS_PER_NAT
from pasa.schemes.layered.windows import HEAD_SHARE, Leaders, class_counts, corrected, score_window
from pasa.schemes.protocol import Passage

# These three were chosen on the benchmark's shading tables, with prompts and keys that no figure uses.
# The chance that marked text starts or stops between two tokens.
_SWITCH = 5e-3
# Parts of the clearest run's gain: one is charged by what a token's clocks could tell, and one evenly.
_TOLL, _FLAT_TOLL = 0.22, 0.05

# Log p-values: of a window whose lane is worth following, and of a passage that may have a sure part.
_WORTH_FOLLOWING, _HOLDS_ALONE = math.log(1e-4), math.log(0.01)
# A token's chance of being marked: to be in a passage, and to bound its sure part.
_LIKELY, _SURE = 0.5, 0.99
# Tokens. A lane is followed this far past its windows, across about 500 words of other text.
_REACH = 768
# Tokens, about a sentence. No shorter run or gap can be told from its surroundings.
_SENTENCE = 16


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
    """For each token: its chance of being marked, and its likeliest lane, with its evidence there.

    `margin` is that evidence less the flat toll.
    """

    def __init__(self, reading: Reading, key: Key) -> None:
        self._reading, self._key = reading, key
        self.chance, self.evidence, self.margin = np.zeros((3, reading.length))
        self.lanes = np.zeros(reading.length, np.int64)
        self._chance_of_lane = np.full(reading.length, -1.0)

    def follow(self, lead: _Lead, toll: _Toll | None = None) -> _Toll:
        """Add what one lane says. The toll comes from the lead's anchor, unless one is given."""
        reading = self._reading
        low, high = max(lead.tokens.start - _REACH, 0), min(lead.tokens.stop + _REACH, reading.length)
        scored = score_window(reading, self._key, lead.lane, low, high)
        places, classes = reading.positions[scored.observations] - low, reading.classes[scored.observations]
        gains = np.bincount(places, scored.scores, high - low) / UNITS_PER_NAT
        expected = np.bincount(places, reading.weights.expected_nats[classes], high - low)
        if toll is None:
            run = _best_run(gains, range(lead.anchor.start - low, lead.anchor.stop - low))
            gain = max(gains[run].sum(), 0)
            toll = _Toll(_TOLL * gain / max(expected[run].sum(), 1), _FLAT_TOLL * gain / len(run))
        margin = gains - toll.flat
        # A text is as likely as not to open or close with marked words.
        first, last = (1.0 if at_end else _SWITCH for at_end in (low == 0, high == reading.length))
        chance = chance_marked(margin - toll.by_expected * expected, _SWITCH, first, last)
        self.chance[low:high] += chance
        better = np.flatnonzero(chance > self._chance_of_lane[low:high])
        for whole, part in ((self.evidence, gains), (self.margin, margin), (self._chance_of_lane, chance)):
            whole[low + better] = part[better]
        self.lanes[low + better] = lead.lane
        return toll

    def held_by(self, lead: _Lead) -> Ints:
        """The tokens near a lead that its lane most likely marked."""
        low = max(lead.tokens.start - _REACH, 0)
        near = slice(low, lead.tokens.stop + _REACH)
        return low + np.flatnonzero((self.lanes[near] == lead.lane) & (self.chance[near] >= _LIKELY))


def locate(layout: Layout, reading: Reading, key: Key, found: Leaders, log_p: float) -> Located:
    """`log_p` is the whole text's. No passage is said to be stronger than that."""
    tokens, leads = _Tokens(reading, key), _leads(found)
    for lead, toll in [(lead, tokens.follow(lead)) for lead in leads]:
        # A long answer goes on in the next lane, and a short first or last part is not found alone.
        if len(held := tokens.held_by(lead)) >= 0.75 * layout.segment:
            for step, edge in ((-1, int(held[0])), (1, int(held[-1]))):
                beside = replace(lead, lane=(lead.lane + step) % layout.lanes, tokens=range(edge, edge + 1))
                if not any(_near(beside, other) for other in leads):
                    leads.append(beside)
                    tokens.follow(beside, toll)
    runs = [_trimmed(run, tokens.margin) for run in _runs(tokens.chance >= _LIKELY)]
    passages = []
    for run in [run for run in runs if len(run) >= _SENTENCE] or [
        _best_run(tokens.evidence, leads[0].anchor)
    ]:
        own = max(_strength(layout, reading, key, run, tokens.lanes), log_p)
        sure = run.start + np.flatnonzero((tokens.chance[run] >= _SURE) & (own <= _HOLDS_ALONE))
        core = range(int(sure[0]), int(sure[-1]) + 1) if len(sure) else range(run.start, run.start)
        passages.append(Passage(run.start, run.stop, own, core))
    return Located(tuple(passages), tokens.evidence)


def _leads(found: Leaders) -> list[_Lead]:
    """Each lane and place in which some window holds on its own. The best window's comes first."""
    promising = np.flatnonzero(found.estimates <= max(_WORTH_FOLLOWING, found.estimates.min()))
    leads: list[_Lead] = []
    for window in promising[np.argsort(found.columns[promising], kind="stable")]:
        covered = range(int(found.windows.starts[window]), int(found.windows.ends[window]))
        lead = _Lead(int(found.columns[window]), covered, covered, float(found.estimates[window]))
        if leads and _near(leads[-1], lead):
            last = leads.pop()
            both = range(last.tokens.start, max(last.tokens.stop, covered.stop))
            lead = replace(min(last, lead, key=lambda each: each.log_p), tokens=both)
        leads.append(lead)
    return sorted(leads, key=lambda lead: lead.log_p)


def _near(one: _Lead, other: _Lead) -> bool:
    """Whether following both would count some token twice."""
    apart = max(one.tokens.start - other.tokens.stop, other.tokens.start - one.tokens.stop)
    return one.lane == other.lane and apart < 2 * _REACH


def _runs(chosen: Bools) -> list[range]:
    """Where `chosen` holds, with gaps of under a sentence closed."""
    runs: list[range] = []
    for start, end in np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist():
        if runs and start - runs[-1].stop < _SENTENCE:
            start = runs.pop().start
        runs.append(range(start, end))
    return runs


def _best_run(gains: Floats, within: range) -> range:
    """The run with the largest sum."""
    totals = np.concatenate([[0], np.cumsum(gains[within.start : within.stop])])
    last = 1 + int((totals[1:] - np.minimum.accumulate(totals)[:-1]).argmax())
    return range(within.start + int(totals[:last].argmin()), within.start + last)


def _trimmed(run: range, margin: Floats) -> range:
    """Repeated words tell nothing either way, so a run would go on over them. An end must earn its place."""
    earned = _best_run(margin, run)
    start = earned.start if earned.start - run.start > _SENTENCE else run.start
    return range(start, earned.stop if run.stop - earned.stop > _SENTENCE else run.stop)


def _strength(layout: Layout, reading: Reading, key: Key, run: range, lanes: Ints) -> float:
    """The log p-value of a run's longest part in one lane.

    Its edges were chosen by looking at the scores. So they are rounded to a grid of cells, and the p-value is
    corrected for every stretch of that grid.
    """
    lane = int(np.bincount(lanes[run]).argmax())
    part = max(_runs(lanes[run] == lane), key=len)
    start, end = run.start + part.start, run.start + part.stop
    cells = -(-reading.length // _SENTENCE)
    first = min(round(start / _SENTENCE), cells - 1)
    past = cells if end == reading.length else max(round(end / _SENTENCE), first + 1)
    scored = score_window(reading, key, lane, first * _SENTENCE, min(past * _SENTENCE, reading.length))
    counts = class_counts(reading, scored.observations)
    return corrected(
        layout, reading, counts, scored.scores.sum(), math.log(stretch_share(first, past, cells))
    )


def stretch_share(first: int, past: int, cells: int) -> float:
    """The part of a budget that goes to cells `first` to `past` of a grid. All parts sum to under 1.

    The whole text gets what the search gives its head. The rest is divided among the stretches that open the
    text, close it or lie inside it, with more for the shorter ones.
    """
    if first == 0 and past == cells:
        return HEAD_SHARE
    by_length = (1 - HEAD_SHARE) / (past - first) / (1 + math.log(cells))
    return by_length / 4 if first == 0 or past == cells else by_length / 2 / cells
