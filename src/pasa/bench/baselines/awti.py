"""AWTI (Liu and Bu 2024): where entropy is high, green tokens have their logits multiplied."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pasa.bench.baselines import settings
from pasa.bench.baselines.semantic import EMBEDDER, Palette, SlotReading
from pasa.bench.baselines.stepping import Baseline, Choice, Step, StepMarker
from pasa.bench.interfaces import Resources
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.protocol import Score

if TYPE_CHECKING:
    from pasa.bench.baselines.measuring import MeasuringModel

_SLOTS = 384


class Awti(Baseline):
    """Past the `opening`, a token counts where the surrogate's entropy is at least `entropy` nats.

    With `measure` the marker asks the surrogate too, as in the paper. Without, it marks where the sampling
    distribution's own entropy is at least `own_entropy`, and runs no second language model.

    The published strengths, 1.5 and 1.0, go with a repetition penalty. Without one they make GPT-2 loop.
    """

    def __init__(
        self,
        resources: Resources,
        strength: float = 0.4,
        opening_strength: float = 0.3,
        opening: int = 50,
        entropy: float = 2.0,
        own_entropy: float = 1.0,
        measure: bool = False,
        refresh: int = 12,
        embedder: str = EMBEDDER,
    ) -> None:
        settings.number("strength", strength, 0.01, 10)
        settings.number("opening_strength", opening_strength, 0, 10)
        settings.number("entropy", entropy, 0, 10)
        settings.number("own_entropy", own_entropy, 0, 10)
        settings.switch("measure", measure)
        self.models = (embedder, resources.surrogate)
        self._resources, self._measure = resources, measure
        self._strength, self._opening_strength = strength, opening_strength
        self._entropy, self._own_entropy = entropy, own_entropy
        self._palette = Palette(resources, "awti", _SLOTS, embedder, refresh, opening)

    @property
    def groups(self) -> Ints:
        return np.arange(len(self._resources.frequency))

    def prepare(self) -> None:
        """Train or load the network now, so that it is not timed as marking."""
        self._palette.prepare()

    def marker(self, key: Key, nonce: int, index: int = 0) -> StepMarker:
        follower = self._measuring_model.follower() if self._measure else None
        return StepMarker(partial(self.rule, follower=follower), key, nonce, index)

    def rule(self, step: Step, follower: Callable[[Sequence[int]], Floats] | None = None) -> Choice:
        if len(step.history) < self._palette.opening:
            return self._scale(step, self._opening_strength)
        if follower is None:
            uncertain = _entropy(step.probabilities) >= self._own_entropy
        else:
            uncertain = _entropy(follower(step.history)) >= self._entropy
        return self._scale(step, self._strength) if uncertain else step.unmarked()

    def _scale(self, step: Step, strength: float) -> Choice:
        """Probabilities fix the logits only up to a constant. Here the uniform probability has logit 0."""
        green = self._palette.green(step.key, step.history, step.tokens)
        logits = np.log(step.probabilities * len(self._resources.frequency) + 1e-30)
        return step.sample(step.probabilities * np.exp(strength * green * logits))

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> SlotReading:
        """With no surrogate, every token counts."""
        counted = np.ones(len(tokens), bool)
        if masses is not None and len(tokens):
            counted = np.concatenate([_entropy(block) for block in masses]) >= self._entropy
            counted[: self._palette.opening] = True
        return self._palette.read(tokens, np.flatnonzero(counted))

    def score(self, reading: SlotReading, key: Key, detail: bool = False) -> Score:
        return self._palette.score(reading, key)

    @cached_property
    def _measuring_model(self) -> "MeasuringModel":
        from pasa.bench.baselines.measuring import MeasuringModel

        return MeasuringModel(self._resources)


def _entropy(probabilities: Floats) -> Floats:
    return -np.vecdot(probabilities, np.log(probabilities + 1e-30))
