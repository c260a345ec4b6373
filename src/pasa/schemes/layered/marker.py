"""Exact sampling by a race of exponential clocks.

Every candidate token runs under one clock: its cluster's, while that cluster is rare and unused (the meaning
layer), or else that of its bucket after this context (the wording layer). A clock runs at the probability
of its tokens, and the first to reach zero wins. By memorylessness, what is left on the others is again
independent Exp(1), so a whole response has the model's own distribution, over the key.

A segment is a run of tokens under one lane's clocks. Hidden reasoning would spend the clocks of the very
words that the answer needs, so a response's first token that ends reasoning ends its segment too. That
depends only on the past, and so keeps sampling exact.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints, draw
from pasa.core.keys import Key
from pasa.schemes.layered.layout import (
    BUCKETS,
    LONGEST_CONTEXT,
    VALUES,
    Layout,
    Names,
    lane_values,
    meaning_names,
    wording_names,
)
from pasa.schemes.marking import fresh_noise, race_evidence

# Most engines never rewind, so little is kept for it until one does.
_UNDO_BYTES = 100_000
_UNDO_STEPS_ONCE_REWOUND = 256
_ROW_BYTES = 4 * BUCKETS + 1000
# Between two forward passes the caches are cold, and plain Python beats NumPy on this many candidates.
_FEW = 64
_ALL_BUCKETS = np.arange(BUCKETS)


@dataclass
class _Segment:
    """One lane's clocks, for positions `start` to `end`. A common or spent cluster's is infinite."""

    number: int
    start: int
    end: int
    meaning: Floats
    wording: dict[bytes, Floats] = field(default_factory=dict)


@dataclass
class _Undo:
    """What a step overwrote, and about how many bytes it takes to keep."""

    position: int
    segment: _Segment | None
    surprise: float
    evidence: float
    meaning: tuple[Ints, Floats] | None = None
    wording: tuple[bytes, Floats | None] | None = None
    size: int = 0


class LayeredMarker:
    def __init__(self, layout: Layout, key: Key, nonce: int, index: int) -> None:
        self._layout, self._key, self._nonce, self._index = layout, key, nonce, index
        self._segment: _Segment | None = None
        self._answer_start: int | None = None
        self._surprise = 0.0
        self._log: deque[_Undo] = deque()
        self._log_bytes = 0
        self._forgotten = -1
        self._rewound = False
        self.evidence = 0.0

    def choose(self, history: Sequence[int], tokens: Ints, probabilities: Floats) -> int:
        position = len(history)
        context = self._layout.last_context(np.asarray(history[-LONGEST_CONTEXT:], np.int64))
        clusters = self._layout.map.cluster_of(tokens)
        self._rewind(position)
        if self._answer_start is None and position and history[-1] in self._layout.reasoning_ends:
            self._answer_start = position
        fresh = fresh_noise(self._nonce, self._index, position)
        undo = _Undo(position, self._segment, self._surprise, self.evidence)

        if self._surprise < self._layout.opening:
            choice = draw(probabilities, fresh.random())
            self._surprise -= math.log(probabilities[choice])
        else:
            segment = self._segment_at(position, fresh)
            winners = np.flatnonzero(self._race(segment, context, clusters, probabilities, fresh, undo))
            choice = int(winners[draw(probabilities[winners], fresh.random())])
        self._remember(undo)
        return int(tokens[choice])

    def _race(
        self,
        segment: _Segment,
        context: Names,
        clusters: Ints,
        probabilities: Floats,
        fresh: np.random.Generator,
        undo: _Undo,
    ) -> Bools:
        """Run the clocks until one rings, and return which candidates ran under it."""
        present, mass = _cluster_masses(clusters, probabilities, self._layout.map.size)
        unspent = np.isfinite(segment.meaning[present])
        rare, rare_mass = present[unspent], mass[unspent]
        bucket_mass = np.bincount(present[~unspent] % BUCKETS, mass[~unspent], BUCKETS)
        buckets = np.flatnonzero(bucket_mass)

        name = context.tobytes()
        earlier = segment.wording.get(name)
        if earlier is None:
            wording = self._clocks(wording_names(context, _ALL_BUCKETS), segment.number, fresh)
        else:
            wording = earlier.copy()
        segment.wording[name] = wording
        undo.wording, undo.meaning = (name, earlier), (rare.astype(np.int32), segment.meaning[rare])

        clocks = np.concatenate([undo.meaning[1], wording[buckets]])
        rates = np.concatenate([rare_mass, bucket_mass[buckets]])
        with np.errstate(over="ignore"):
            times = clocks / rates
        winner = int(times.argmin())
        left = np.maximum(clocks - times[winner] * rates, np.finfo(np.float32).tiny)
        segment.meaning[rare], wording[buckets] = left[: len(rare)], left[len(rare) :]
        self.evidence += race_evidence(rates[winner])

        if winner < len(rare):
            segment.meaning[rare[winner]] = np.inf
            return clusters == rare[winner]
        bucket = buckets[winner - len(rare)]
        wording[bucket] = fresh.standard_exponential()
        ran = np.zeros(len(segment.meaning), bool)
        ran[present[~unspent & (present % BUCKETS == bucket)]] = True
        return ran[clusters]

    def _segment_at(self, position: int, fresh: np.random.Generator) -> _Segment:
        current = self._segment
        number, start = (0, 0) if current is None else (current.number, current.start)
        # The last unused lane is not left early, since the next one has been used.
        if self._answer_start and start < self._answer_start and number + 1 != self._layout.lanes:
            number, start = number + 1, self._answer_start
        elif current is not None:
            if position < current.end:
                return current
            number, start = number + 1, position
        meaning = self._clocks(meaning_names(np.arange(self._layout.map.size)), number, fresh)
        meaning[~self._layout.rare] = np.inf
        self._segment = _Segment(number, start, start + self._layout.segment, meaning)
        return self._segment

    def _clocks(self, names: Names, segment_number: int, fresh: np.random.Generator) -> Floats:
        """Exp(1) clocks. The key fixes 16 bits of each, and fresh noise makes it continuous."""
        lane = (self._nonce + self._index + segment_number) % self._layout.lanes
        uniforms = (lane_values(self._key, names, lane) + fresh.random(len(names)) * (1 - 1e-10)) / VALUES
        return (-np.log1p(-uniforms)).astype(np.float32)

    def _rewind(self, position: int) -> None:
        """Undo every step at or after `position`. If some are forgotten, move on to an unused lane."""
        self._rewound |= position <= (self._log[-1].position if self._log else self._forgotten)
        while self._log and self._log[-1].position >= position:
            undo = self._log.pop()
            self._log_bytes -= undo.size
            if self._segment is not None and undo.meaning and undo.wording:
                self._segment.meaning[undo.meaning[0]] = undo.meaning[1]
                name, earlier = undo.wording
                if earlier is None:
                    del self._segment.wording[name]
                else:
                    self._segment.wording[name] = earlier
            self._segment, self._surprise, self.evidence = undo.segment, undo.surprise, undo.evidence
        if self._answer_start and self._answer_start >= position:
            self._answer_start = None
        if position == 0:
            self._segment, self._surprise, self.evidence = None, 0.0, 0.0
        elif position <= self._forgotten and self._segment is not None:
            self._segment.end = 0
        self._forgotten = min(self._forgotten, position - 1)

    def _remember(self, undo: _Undo) -> None:
        undo.size = _ROW_BYTES + (8 * len(undo.meaning[0]) if undo.meaning else 0)
        if undo.segment is not None and undo.segment is not self._segment:
            undo.size += undo.segment.meaning.nbytes + _ROW_BYTES * len(undo.segment.wording)
        self._log.append(undo)
        self._log_bytes += undo.size
        while self._log and (
            len(self._log) > _UNDO_STEPS_ONCE_REWOUND if self._rewound else self._log_bytes > _UNDO_BYTES
        ):
            oldest = self._log.popleft()
            self._log_bytes -= oldest.size
            self._forgotten = oldest.position


def _cluster_masses(clusters: Ints, probabilities: Floats, size: int) -> tuple[Ints, Floats]:
    """The clusters of positive mass, and their masses."""
    if len(clusters) <= _FEW:
        totals: dict[int, float] = {}
        for cluster, probability in zip(clusters.tolist(), probabilities.tolist(), strict=True):
            if probability > 0:
                totals[cluster] = totals.get(cluster, 0.0) + probability
        ordered = sorted(totals)
        return np.array(ordered), np.array([totals[cluster] for cluster in ordered])
    present = None
    if len(clusters) * 64 < size:
        present, clusters = np.unique(clusters, return_inverse=True)
    mass = np.bincount(clusters, probabilities).astype(np.float64, copy=False)
    positive = np.flatnonzero(mass > 0)
    return (positive if present is None else present[positive]), mass[positive]
