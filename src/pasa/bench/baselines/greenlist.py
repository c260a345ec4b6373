"""Green lists: KGW (Kirchenbauer et al. 2023) and, with no context, Unigram (Zhao et al. 2024)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.stepping import Baseline, Choice, Step
from pasa.bench.baselines.tails import log_binomial_tail
from pasa.core.arrays import Bools, Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.protocol import Score

_DOMAIN = "baseline/greenlist"


@dataclass(frozen=True)
class GreenList(Baseline):
    """Each token is green with chance `green`, given the last `context` tokens, and then gains `bias`."""

    context: int = 1
    green: float = 0.5
    bias: float = 2.0

    def __post_init__(self) -> None:
        settings.whole("context", self.context, 0, 16)
        settings.number("green", self.green, 0.01, 0.99)
        settings.number("bias", self.bias, 0.01, 50)

    def is_green(self, key: Key, names: noise.Words, tokens: Ints) -> Bools:
        return noise.keyed_words(key, _DOMAIN, names, tokens) < int(self.green * 2**32)

    def weights(self, probabilities: Floats, green: Bools) -> Floats:
        return probabilities * (1 + green * math.expm1(self.bias))

    def rule(self, step: Step) -> Choice:
        green = self.is_green(step.key, noise.next_name(step.history, self.context), step.tokens)
        return step.sample(self.weights(step.probabilities, green))

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> noise.Pairs:
        return noise.Pairs.of(tokens, self.context, once_per_context=False)

    def score(self, reading: noise.Pairs, key: Key, detail: bool = False) -> Score:
        """The papers' z-score, with the exact binomial tail in place of the normal one."""
        trials, hits = len(reading), int(self.is_green(key, reading.names, reading.tokens).sum())
        z = (hits - self.green * trials) / math.sqrt(max(trials, 1) * self.green * (1 - self.green))
        return Score(log_binomial_tail(hits, trials, self.green), z)
