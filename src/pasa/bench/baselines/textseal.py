"""TextSeal (Sander et al. 2026): Gumbel-max under two keys, with scores weighted by entropy."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.gumbel import GumbelMarking
from pasa.bench.baselines.predictions import Predictions
from pasa.bench.baselines.racing import DOMAIN
from pasa.bench.baselines.stepping import Step
from pasa.bench.baselines.tails import ExponentialSum
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.protocol import Score

# The weights of a text's positions, from that of least entropy to that of most.
_WEIGHTS = np.linspace(0.1, 1, 10)


@dataclass(frozen=True)
class SealReading:
    """`levels` has a place in the table of weights for each pair."""

    pairs: noise.Pairs
    levels: Ints


@dataclass(frozen=True, eq=False)
class TextSeal(GumbelMarking):
    """A step races under the second key with chance `second`, so that answers to one prompt differ."""

    frequency: Floats = field(kw_only=True, repr=False)
    context: int = 2
    second: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.number("second", self.second, 0, 0.5)

    @property
    def groups(self) -> Ints:
        return np.arange(len(self.frequency))

    def race_name(self, step: Step) -> noise.Words | None:
        name = super().race_name(step)
        return None if name is None else noise.in_channel(name, int(step.fresh.random() < self.second))

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> SealReading:
        pairs, top = noise.Pairs.of(tokens, self.context, once_per_context=True), len(_WEIGHTS) - 1
        if masses is None or not len(pairs):
            return SealReading(pairs, np.full(len(pairs), top))
        entropy = Predictions.of(tokens, masses).entropy[pairs.positions]
        below_most = (entropy.max() - entropy) / max(np.ptp(entropy), 1e-6)
        return SealReading(pairs, top - np.round(top * below_most).astype(np.int64))

    def score(self, reading: SealReading, key: Key, detail: bool = False) -> Score:
        pairs, levels = reading.pairs, reading.levels
        words = [
            noise.keyed_words(key, DOMAIN, noise.in_channel(pairs.names, n), pairs.tokens) for n in (0, 1)
        ]
        scores = -np.log1p(-noise.uniforms(np.concatenate(words)))
        return self._sum.best_of(scores[None], np.concatenate([levels, levels + len(_WEIGHTS)]))

    @cached_property
    def _sum(self) -> ExponentialSum:
        return ExponentialSum(np.outer([1 - self.second, self.second], _WEIGHTS).ravel())
