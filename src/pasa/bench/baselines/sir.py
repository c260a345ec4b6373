"""SIR (Liu et al. 2024): each token gains or loses a bias, according to the meaning of the text so far."""

import math
from collections.abc import Iterable

import numpy as np

from pasa.bench.baselines import settings
from pasa.bench.baselines.semantic import EMBEDDER, Palette, SlotReading
from pasa.bench.baselines.stepping import Baseline, Choice, Step
from pasa.bench.interfaces import Resources
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.protocol import Score

_SLOTS = 300


class Sir(Baseline):
    def __init__(
        self, resources: Resources, bias: float = 1.0, refresh: int = 12, embedder: str = EMBEDDER
    ) -> None:
        settings.number("bias", bias, 0.01, 25)
        self.models = (embedder,)
        self._boost = math.expm1(2 * bias)
        self._palette = Palette(resources, "sir", _SLOTS, embedder, refresh, opening=refresh)

    def prepare(self) -> None:
        """Train or load the network now, so that it is not timed as marking."""
        self._palette.prepare()

    def rule(self, step: Step) -> Choice:
        green = self._palette.green(step.key, step.history, step.tokens)
        return step.sample(step.probabilities * (1 + green * self._boost))

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> SlotReading:
        return self._palette.read(tokens, np.arange(len(tokens)))

    def score(self, reading: SlotReading, key: Key, detail: bool = False) -> Score:
        return self._palette.score(reading, key)
