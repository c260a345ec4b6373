"""Gumbel-max (Aaronson and Kirchner 2022), with vLLM's defaults and detector."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.racing import DOMAIN, Racing
from pasa.bench.baselines.stepping import Step
from pasa.bench.baselines.tails import log_gamma_tail
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.protocol import Score


@dataclass(frozen=True, eq=False)
class GumbelMarking(Racing):
    """A context that has occurred before in the response is sampled plainly, or the text would loop."""

    context: int = 4

    def __post_init__(self) -> None:
        settings.whole("context", self.context, 1, 16)

    def race_name(self, step: Step) -> noise.Words | None:
        repeated = noise.repeats_context(step.history, self.context)
        return None if repeated else noise.next_name(step.history, self.context)


class Gumbel(GumbelMarking):
    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> noise.Pairs:
        return noise.Pairs.of(tokens, self.context, once_per_context=True)

    def score(self, reading: noise.Pairs, key: Key, detail: bool = False) -> Score:
        total = float(-np.log1p(-noise.uniforms(reading.words(key, DOMAIN))).sum())
        z = (total - len(reading)) / math.sqrt(max(len(reading), 1))
        return Score(log_gamma_tail(total, len(reading)), z)
