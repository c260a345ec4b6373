"""DAWA (He et al. 2025): a keyed draw from the distribution capped at alpha, replayed through a surrogate."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.stepping import Baseline, Choice, Step
from pasa.bench.baselines.tails import log_sum_tail
from pasa.core.arrays import Floats, Ints, draw, previous_occurrence
from pasa.core.keys import Key
from pasa.schemes.marking import race_evidence
from pasa.schemes.protocol import Score

_DOMAIN = "baseline/dawa"
# The overflow takes place 0 in the keyed noise, and token x takes place x + 1.
_OVERFLOW = 0
_RIVALS = 1024
_LEAST_MASS = 1e-9


@dataclass(frozen=True)
class DawaReading:
    """One race for each marked position. Its entrants are the text's token, the overflow, and the rivals."""

    names: noise.Words
    places: Ints
    masses: Floats


@dataclass(frozen=True, eq=False)
class Dawa(Baseline):
    frequency: Floats = field(repr=False)
    alpha: float = 0.2
    context: int = 5

    def __post_init__(self) -> None:
        settings.number("alpha", self.alpha, 0.001, 1)
        settings.whole("context", self.context, 1, 16)

    @property
    def groups(self) -> Ints:
        return np.arange(len(self.frequency))

    def rule(self, step: Step) -> Choice:
        if len(step.history) < self.context:
            return step.unmarked()
        capped = np.minimum(step.probabilities, self.alpha)
        excess = step.probabilities - capped
        places, masses = np.append(step.tokens + 1, _OVERFLOW), np.append(capped, excess.sum())
        words = noise.keyed_words(step.key, _DOMAIN, noise.next_name(step.history, self.context), places)
        winner = int(np.argmin(masses / np.log(noise.uniforms(words))))
        if places[winner] == _OVERFLOW:
            return draw(excess, step.fresh.random()), 0.0
        return winner, race_evidence(masses[winner])

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> DawaReading:
        """With no surrogate, the tokens' frequencies stand in at every position."""
        tokens = np.asarray(tokens, np.int64)
        if masses is None or not len(tokens):
            masses = [self.frequency[None]] * len(tokens) or [self.frequency[None][:0]]
        races, done = [], 0
        for block in masses:
            races.append(self._entrants(tokens[done : done + len(block)], block))
            done += len(block)
        places, weights = (np.concatenate(column)[self.context :] for column in zip(*races, strict=True))
        return DawaReading(noise.names_before(tokens, self.context)[self.context :], places, weights)

    def _entrants(self, own: Ints, block: Floats) -> tuple[Ints, Floats]:
        count = min(_RIVALS, block.shape[1])
        rivals = np.argpartition(block, -count, axis=1)[:, -count:]
        likely = np.take_along_axis(block, rivals, axis=1)
        known = own < block.shape[1]
        own_mass = np.clip(block[np.arange(len(own)), own * known] * known, _LEAST_MASS, self.alpha)
        overflow = np.maximum(likely - self.alpha, 0).sum(axis=1)
        rival_mass = np.minimum(likely, self.alpha) * (rivals != own[:, None])
        places = np.column_stack([own + 1, np.full(len(own), _OVERFLOW), rivals + 1])
        return places.astype(np.int32), np.column_stack([own_mass, overflow, rival_mass]).astype(np.float32)

    def score(self, reading: DawaReading, key: Key, detail: bool = False) -> Score:
        """The statistic is the paper's hit rate. The p-value counts contexts once, and rare hits more."""
        if not len(reading.names):
            return Score(0.0, 0.0)
        names = np.repeat(reading.names, reading.places.shape[1], axis=0)
        words = noise.keyed_words(key, _DOMAIN, names, reading.places.ravel()).reshape(reading.places.shape)
        hits = (reading.masses / np.log(noise.uniforms(words))).argmin(axis=1) == 0

        first = previous_occurrence(*reading.names.T) < 0
        chances = (reading.masses[:, 0] / reading.masses.sum(axis=1, dtype=np.float64))[first]
        weights = np.ceil(2 * np.log1p(0.3 / chances)).astype(np.int64)
        laws = ((np.array([0, w]), np.array([1 - p, p])) for w, p in zip(weights, chances, strict=True))
        return Score(log_sum_tail(laws, int(weights @ hits[first])), float(hits.mean()))
