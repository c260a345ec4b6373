"""The layered race for a batch of answers, in NumPy. It chooses the same tokens as the GPU kernels.

`schemes/layered/marker.py` explains the race. Here the candidates of all answers lie end to end in flat
arrays, and `owners` says whose each one is.
"""

import math
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.kernels import noise
from pasa.kernels.host import HostPool, Turn
from pasa.kernels.pool import Answer
from pasa.schemes.layered.layout import (
    BUCKETS,
    LONGEST_CONTEXT,
    Layout,
    lane_values,
    meaning_names,
    wording_names,
)
from pasa.schemes.marking import race_evidence

_BUCKETS = np.arange(BUCKETS)
_NO_CONTEXT = (0,) * LONGEST_CONTEXT
_TINY = np.float32(1e-30)


@dataclass
class _Progress:
    """`steps` counts the tokens chosen, and those that a segment which ended early had left.

    `latest` is the longest context after the last token. `homes` gives each context's row of clocks.
    """

    nonce: int
    lanes: int
    steps: int = 0
    has_reasoned: bool = False
    surprise: float = 0.0
    latest: tuple[int, ...] = _NO_CONTEXT
    homes: dict[tuple[int, ...], int] = field(default_factory=dict)


class CpuPool(HostPool):
    def __init__(self, layout: Layout, slots: int) -> None:
        super().__init__(slots)
        self._layout = layout
        self._progress: dict[int, _Progress] = {}
        self._rare = layout.rare.nonzero()[0]
        self._names = wording_names(np.zeros(LONGEST_CONTEXT, np.uint32), _BUCKETS)
        # The meaning clock of a common or spent cluster is infinite.
        self._meaning = np.full((slots, layout.map.size), np.inf, np.float32)
        self._wording = np.ones((slots, layout.segment, BUCKETS), np.float32)
        # Scratch space: a step reads only what it has written itself.
        self._numbers = np.zeros((slots, layout.map.size), np.int32)

    def open(self, slot: int, answer: Answer) -> None:
        super().open(slot, answer)
        nonce = (int(answer.nonce) + answer.index) % 2**63
        self._progress[slot] = _Progress(nonce, cast(Layout, answer.scheme).lanes)

    def _shared(self) -> list[object]:
        return [*super()._shared(), self._layout, self._rare, self._names, self._numbers]

    def _choose(self, turns: list[Turn]) -> list[int]:
        slots, count = np.array([turn.slot for turn in turns]), len(turns)
        progress = [self._progress[turn.slot] for turn in turns]
        for turn, each in zip(turns, progress, strict=True):
            if turn.previous in self._layout.reasoning_ends and turn.length:
                self._end_reasoning(each)
        seeds = noise.step_seeds(*np.array([(each.nonce, each.steps) for each in progress], np.uint64).T)
        keyed = np.array([each.surprise >= self._layout.opening for each in progress])
        homes, wording = self._prepare_clocks(turns, seeds, keyed)
        owners, tokens, probabilities, rates = _whole_candidates(turns, seeds)

        # Number the clocks: each answer's buckets, then one for each candidate. The candidates of a cluster
        # all run under the clock of whichever wrote its number last, which groups them without a sort.
        clusters = self._layout.map.cluster_of(tokens)
        cells = slots[owners] * self._layout.map.size + clusters
        meaning = self._meaning.take(cells)
        self._numbers.put(cells, np.arange(wording.size, wording.size + len(cells), dtype=np.int32))
        unspent = keyed[owners] & (meaning < np.inf)
        under = np.where(unspent, self._numbers.take(cells), owners * BUCKETS + (clusters & (BUCKETS - 1)))
        clocks = np.concatenate([wording.ravel(), meaning])
        clock_rates = np.bincount(under, rates, len(clocks)).astype(np.float32)

        live = (clock_rates > 0).nonzero()[0]
        live_owners = np.concatenate([np.arange(count).repeat(BUCKETS), owners])[live]
        left, live_rates = clocks[live], clock_rates[live]
        times = left / live_rates
        soonest = _least_of_each(times, live_owners, count)
        winners = live[soonest]
        clocks[live] = np.maximum(left - times[soonest][live_owners] * live_rates, _TINY)

        # One draw gives each winning clock a new value, and each of its tokens a delay.
        finalists = (under == winners[owners]).nonzero()[0]
        drawers = np.concatenate([seeds, seeds[owners[finalists]]])
        purposes = np.concatenate([[noise.REFILL] * count, noise.TOKEN + tokens[finalists]])
        fresh = noise.exponential(noise.draw(drawers, purposes))
        clocks[winners] = np.where(winners < wording.size, fresh[:count], np.inf)
        running = live[live.searchsorted(wording.size) :]
        self._meaning.put(cells[running - wording.size], clocks[running])
        self._wording[slots[keyed], homes[keyed]] = clocks[: wording.size].reshape(count, BUCKETS)[keyed]

        # An unkeyed race among the winning clock's tokens picks one in proportion to its rate.
        chosen = finalists[_least_of_each(fresh[count:] / rates[finalists], owners[finalists], count)]

        shares = np.minimum(clock_rates[winners] / noise.PARTS, 1).tolist()
        for turn, each, share, chance in zip(turns, progress, shares, probabilities[chosen], strict=True):
            if each.surprise >= self._layout.opening:
                self._evidence[turn.slot] += race_evidence(share)
            each.surprise -= math.log(chance)
            each.steps += 1
        return tokens[chosen].tolist()

    def _end_reasoning(self, progress: _Progress) -> None:
        """The first time, skip the rest of the segment, unless it is in the last unused lane."""
        begun = math.ceil(progress.steps / self._layout.segment)
        if not progress.has_reasoned and begun != progress.lanes:
            progress.steps = begun * self._layout.segment
        progress.has_reasoned = True

    def _prepare_clocks(
        self, turns: list[Turn], seeds: noise.Words, keyed: np.ndarray
    ) -> tuple[Ints, Floats]:
        """For each turn, the row where its context's wording clocks are kept, and those clocks.

        A turn in the unkeyed opening gets fresh clocks, which are not kept.
        """
        layout = self._layout
        homes, is_new = np.zeros(len(turns), np.int64), np.ones(len(turns), bool)
        bits = noise.draw(seeds[:, None], noise.WORDING + _BUCKETS)
        values = (bits >> 48).astype(np.uint16)
        for place, turn in enumerate(turns):
            answer, progress = self._answers[turn.slot], self._progress[turn.slot]
            segment, within = divmod(progress.steps, layout.segment)
            lane = (progress.nonce + segment) % progress.lanes
            if within == 0:
                progress.homes.clear()
                self._meaning[turn.slot, self._rare] = noise.exponential(
                    noise.draw(seeds[place : place + 1], noise.MEANING + self._rare),
                    lane_values(answer.key, meaning_names(self._rare), lane),
                )
            context = self._advance(progress, turn)
            if keyed[place]:
                homes[place] = home = progress.homes.setdefault(context, within)
                is_new[place] = home == within
                if home == within:
                    self._names[:, :LONGEST_CONTEXT] = context
                    values[place] = lane_values(answer.key, self._names, lane)
        clocks = self._wording[[turn.slot for turn in turns], homes]
        clocks[is_new] = noise.exponential(bits[is_new], values[is_new])
        return homes, clocks

    def _advance(self, progress: _Progress, turn: Turn) -> tuple[int, ...]:
        """`Layout.last_context`, kept up token by token. Plain integers are far quicker than tiny arrays."""
        semantic_map = self._layout.map
        token = min(turn.previous, len(semantic_map.clusters) - 1) if turn.length else 0
        latest = (semantic_map.clusters.item(token) + 1, *progress.latest[:-1])
        progress.latest = latest if turn.length else _NO_CONTEXT
        depth = LONGEST_CONTEXT if semantic_map.fragment.item(token) else self._layout.context
        return progress.latest[:depth] + _NO_CONTEXT[depth:]


def _whole_candidates(turns: list[Turn], seeds: noise.Words) -> tuple[Ints, Ints, Floats, Floats]:
    """The owner, token, probability and whole rate of each candidate whose rate is not rounded to 0."""
    sizes = [len(turn.candidates.tokens) for turn in turns]
    tokens = np.concatenate([turn.candidates.tokens for turn in turns])
    probabilities = np.concatenate([turn.candidates.probabilities for turn in turns])
    offsets = noise.draw(seeds, noise.ROUNDING).astype(np.uint32).repeat(sizes)
    rates = noise.whole_rates(probabilities, tokens, offsets)
    kept = (rates > 0).nonzero()[0]
    return np.arange(len(turns)).repeat(sizes)[kept], tokens[kept], probabilities[kept], rates[kept]


def _least_of_each(times: Floats, owners: Ints, count: int) -> Ints:
    """The index of each owner's least time. Positive floats are ordered as their bits are."""
    if count == 1:
        return np.array([times.argmin()])
    least = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(least, owners, times.view(np.int32).astype(np.int64) << 32 | np.arange(len(times)))
    return least & 0xFFFFFFFF
