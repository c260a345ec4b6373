"""Exp-edit (Kuditipudi et al. 2023): Gumbel-max along a fixed key sequence, detected by alignment.

The test compares with alignments of random keys to a text whose tokens all differ. That reference is valid
for every text. A repeated token shares its keyed values among its positions, but an alignment uses each key
row once, so it meets a shared value at most once; sharing then only takes away chances of a high total.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from tqdm import trange

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.stepping import Baseline, Choice, Step
from pasa.bench.baselines.store import Arrays, stored
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.marking import fresh_noise
from pasa.schemes.protocol import Score

_DOMAIN = "baseline/exp-edit"


@dataclass(frozen=True)
class ExpEdit(Baseline):
    """The key has `rows` rows. The reference has `draws` keys, so no p-value is below 1 / (draws + 1)."""

    cache: Path
    rows: int = 256
    draws: int = 11_999

    def __post_init__(self) -> None:
        settings.whole("rows", self.rows, 2, 1024)
        settings.whole("draws", self.draws, 19, 100_000)

    def rule(self, step: Step) -> Choice:
        shift = int(fresh_noise(step.nonce, step.index, 0).integers(self.rows))
        name = self._names[(shift + len(step.history)) % self.rows]
        return step.race(noise.uniforms(noise.keyed_words(step.key, _DOMAIN, name, step.tokens)))

    def prepare(self) -> None:
        """Do the one-off work now, so that it is not timed as detection."""
        _ = self._reference

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> Ints:
        """One window to a row. A text longer than the key is covered by windows that overlap by half."""
        width = min(len(tokens), self.rows)
        last = len(tokens) - width
        starts = np.append(np.arange(0, last, self.rows // 2), last)
        return np.asarray(tokens, np.int64)[starts[:, None] + np.arange(width)]

    def score(self, reading: Ints, key: Key, detail: bool = False) -> Score:
        """The statistic is the best total, standardised by the reference so that lengths compare."""
        if not reading.size:
            return Score(0.0, 0.0)
        total = max(self._total(window, key) for window in reading)
        reference = self._reference[reading.shape[1]]
        p_value = len(reading) * (1 + int((reference >= total).sum())) / (self.draws + 1)
        return Score(min(math.log(p_value), 0.0), float((total - reference.mean()) / reference.std()))

    def _total(self, window: Ints, key: Key) -> float:
        from pasa.bench.baselines.kernels import best_alignments

        names = np.tile(self._names, (len(window), 1))
        words = noise.keyed_words(key, _DOMAIN, names, np.repeat(window, self.rows))
        gains = -np.log1p(-noise.uniforms(words)).astype(np.float32)
        return float(best_alignments(gains.reshape(len(window), self.rows))[-1])

    @cached_property
    def _names(self) -> noise.Words:
        return np.array([noise.name_of(np.array([row])) for row in range(self.rows)])

    @cached_property
    def _reference(self) -> Floats:
        """Row k holds the totals of texts of k tokens."""
        return stored(self.cache, "exp-edit", [self.rows, self.draws], self._simulate)["totals"]

    def _simulate(self) -> Arrays:
        from pasa.bench.baselines.kernels import best_alignments

        rng = np.random.default_rng(0)
        totals = [
            best_alignments(rng.standard_exponential((self.rows, self.rows), np.float32))
            for _ in trange(self.draws, desc="simulating Exp-edit's reference", unit="key", disable=None)
        ]
        return {"totals": np.stack(totals, axis=1)}
