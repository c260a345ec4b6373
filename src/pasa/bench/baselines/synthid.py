"""SynthID-Text (Dathathri et al. 2024): the non-distortionary tournament and the weighted mean detector."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.stepping import Baseline, Choice, Step
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.core.tail import ScoreLaws
from pasa.schemes.protocol import Score

_DOMAIN = "baseline/synthid"


@dataclass(frozen=True)
class SynthID(Baseline):
    context: int = 4
    layers: int = 30

    def __post_init__(self) -> None:
        settings.whole("context", self.context, 1, 16)
        settings.whole("layers", self.layers, 1, 32)

    def rule(self, step: Step) -> Choice:
        from pasa.bench.baselines.kernels import tournament

        if noise.repeats_context(step.history, self.context):
            return step.unmarked()
        words = noise.keyed_words(step.key, _DOMAIN, noise.next_name(step.history, self.context), step.tokens)
        return step.sample(tournament(step.probabilities, words, self.layers))

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> noise.Pairs:
        return noise.Pairs.of(tokens, self.context, once_per_context=True)

    def score(self, reading: noise.Pairs, key: Key, detail: bool = False) -> Score:
        weights, laws = _layer_weights(self.layers)
        g_values = (reading.words(key, _DOMAIN)[:, None] >> np.arange(self.layers)) & 1
        total = int(g_values.sum(axis=0) @ weights)
        mean = total / (len(reading) * int(weights.sum())) if len(reading) else 0.5
        return Score(laws.log_tail(np.full(self.layers, float(len(reading))), total), mean)


@cache
def _layer_weights(layers: int) -> tuple[Ints, ScoreLaws]:
    """Each round uses up entropy, so the weights fall tenfold. Whole numbers have an exact law."""
    weights = np.linspace(30, 3, layers).round().astype(np.int64)
    return weights, ScoreLaws(np.outer(weights, [0, 1]), np.array([0.5, 0.5]))
