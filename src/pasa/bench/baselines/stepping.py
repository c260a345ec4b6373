"""The marker that every baseline shares. A baseline supplies only the rule for one step."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pasa.core.arrays import Floats, Ints, draw
from pasa.core.keys import Key
from pasa.schemes.marking import fresh_noise, race_evidence

# The index of the chosen candidate, and the nats of evidence that the choice adds.
Choice = tuple[int, float]


@dataclass(frozen=True)
class Step:
    """All that a rule may look at, so that a rewound step repeats itself.

    `entropy_before` is the collision entropy of the response's earlier steps, in nats.
    """

    key: Key
    nonce: int
    index: int
    history: Sequence[int]
    tokens: Ints
    probabilities: Floats
    entropy_before: float = 0.0

    @cached_property
    def fresh(self) -> np.random.Generator:
        return fresh_noise(self.nonce, self.index, len(self.history))

    def unmarked(self) -> Choice:
        return draw(self.probabilities, self.fresh.random()), 0.0

    def sample(self, weights: Floats) -> Choice:
        """Draw from a reweighted distribution, which need not be normalised."""
        choice = draw(weights, self.fresh.random())
        return choice, math.log(weights[choice] / weights.sum() / self.probabilities[choice])

    def race(self, uniforms: Floats) -> Choice:
        """Gumbel-max, in a form that needs no log of zero."""
        choice = int(np.argmin(self.probabilities / np.log(uniforms)))
        return choice, race_evidence(self.probabilities[choice])


def collision_entropy(probabilities: Floats) -> float:
    return -math.log(np.square(probabilities).sum())


class StepMarker:
    def __init__(self, rule: Callable[[Step], Choice], key: Key, nonce: int, index: int) -> None:
        self._rule, self._key, self._nonce, self._index = rule, key, nonce, index
        self._gains: dict[int, float] = {}
        self._entropy_before: dict[int, float] = {}
        self._length = 0

    @property
    def evidence(self) -> float:
        return sum(self._gains.get(position, 0.0) for position in range(self._length))

    def choose(self, history: Sequence[int], tokens: Ints, probabilities: Floats) -> int:
        entropy = self._entropy_before.get(len(history), 0.0)
        self._entropy_before[len(history) + 1] = entropy + collision_entropy(probabilities)
        step = Step(self._key, self._nonce, self._index, history, tokens, probabilities, entropy)
        choice, self._gains[len(history)] = self._rule(step)
        self._length = len(history) + 1
        return int(tokens[choice])


class Baseline:
    """A scheme that marks by `rule` and, unless it says otherwise, takes no surrogate."""

    @property
    def groups(self) -> Ints | None:
        return None

    def marker(self, key: Key, nonce: int, index: int = 0) -> StepMarker:
        return StepMarker(self.rule, key, nonce, index)

    def rule(self, step: Step) -> Choice:
        raise NotImplementedError
