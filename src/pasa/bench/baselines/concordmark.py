"""ConcordMark (Gloaguen, Staab and Vechev 2026, algorithms 4 to 6).

It is Gumbel-max with the shortest context that has been used fewer than four times. The number of those uses
is part of the context's name, so no name recurs in a text, and every position can be marked and scored.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.predictions import Predictions
from pasa.bench.baselines.racing import DOMAIN, Racing
from pasa.bench.baselines.stepping import Step
from pasa.bench.baselines.tails import ExponentialSum
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.protocol import Score

# All of these are the paper's, whose prelude is 14 nats.
_USES = 4
_BYTE_TOKENS = 200  # a class with an id below this, mostly punctuation, is never a context alone
_LONGEST_PRELUDE = 24
_LEAST_RATIO, _MOST_RATIOS = 1e-3, 8
_WEIGHT_STEP = 0.25  # nats of surprise
_WEIGHTS = 1 + _WEIGHT_STEP * np.arange(11)


@dataclass(frozen=True)
class ConcordReading:
    """A row for each token but the first. Column 0 of `entrants` is the text's token, and rivals follow.

    `ratios` is each rival's probability over the token's, or 0 if it is left out of the race. `levels` are
    places in the table of weights, and None without a surrogate.
    """

    names: noise.Words
    entrants: Ints
    ratios: Floats
    levels: Ints | None = None


@dataclass(frozen=True, eq=False)
class ConcordMark(Racing):
    """A response takes one of `channels` keys. Its first `prelude` nats of collision entropy are unmarked."""

    frequency: Floats = field(kw_only=True, repr=False)
    lexicon: Callable[[], Ints] | None = field(kw_only=True, repr=False)
    context: int = 4
    channels: int = 6
    prelude: float = 0.0

    def __post_init__(self) -> None:
        settings.whole("context", self.context, 1, 16)
        settings.whole("channels", self.channels, 1, 64)
        settings.number("prelude", self.prelude, 0, 100)

    @property
    def groups(self) -> Ints:
        return np.arange(len(self.frequency))

    def prepare(self) -> None:
        _ = self._classes

    def race_name(self, step: Step) -> noise.Words | None:
        if not step.history or (len(step.history) < _LONGEST_PRELUDE and step.entropy_before < self.prelude):
            return None
        name = noise.name_of(next_context(self._classes.take(step.history, mode="clip"), self.context))
        return noise.in_channel(name, (step.nonce + step.index) % self.channels)

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> ConcordReading:
        classes, own = self._classes.take(tokens, mode="clip"), np.asarray(tokens, np.int64)[1:, None]
        contexts = (next_context(classes[:end], self.context) for end in range(1, len(tokens)))
        names = np.array([noise.name_of(context) for context in contexts], np.uint32).reshape(-1, 3)
        if masses is None or not len(own):
            return ConcordReading(names, own, np.zeros((len(own), 0)))
        found = Predictions.of(tokens, masses)
        chance = found.own_chance[1:].clip(1e-30, 1)
        ratios = found.chances[1:] / chance[:, None]
        ratios[(ratios < _LEAST_RATIO) | (found.tokens[1:] == own)] = 0
        # Where the rivals are far likelier than the text's token, the surrogate is probably wrong.
        ratios[ratios.sum(axis=1) > _MOST_RATIOS] = 0
        levels = np.round(-np.log(chance) / _WEIGHT_STEP).astype(np.int64).clip(max=len(_WEIGHTS) - 1)
        return ConcordReading(names, np.hstack([own, found.tokens[1:]]), ratios, levels)

    def score(self, reading: ConcordReading, key: Key, detail: bool = False) -> Score:
        names, entrants = reading.names.repeat(reading.entrants.shape[1], axis=0), reading.entrants
        words = [
            noise.keyed_words(key, DOMAIN, noise.in_channel(names, channel), entrants.ravel())
            for channel in range(self.channels)
        ]
        uniforms = noise.uniforms(np.stack(words)).reshape(self.channels, *entrants.shape)
        scores = race_scores(uniforms, reading.ratios)
        if reading.levels is None:
            return _sum(weighted=False).best_of(scores, np.zeros(len(entrants), np.int64))
        return _sum(weighted=True).best_of(scores, reading.levels)

    @cached_property
    def _classes(self) -> Ints:
        """Each token's class of spellings and synonyms, named by its lowest id."""
        if self.lexicon is None:
            return self.groups
        _, lowest, inverse = np.unique(self.lexicon(), return_index=True, return_inverse=True)
        return lowest[inverse]


def next_context(classes: Ints, widest: int) -> Ints:
    """The context after `classes`: the number of its earlier uses, and then its classes."""
    ends, width = np.flatnonzero(classes[:-1] == classes[-1]), 1
    narrowest = 2 if classes[-1] < _BYTE_TOKENS else 1
    while width < min(widest, len(classes)) and (width < narrowest or len(ends) >= _USES):
        ends = ends[ends >= width]
        ends = ends[classes[ends - width] == classes[-1 - width]]
        width += 1
    return np.concatenate([[len(ends)], classes[-width:]])


def race_scores(uniforms: Floats, ratios: Floats) -> Floats:
    """Minus the log of the chance of so good a race, which is Exp(1) in unmarked text for any ratios.

    `uniforms` is (..., positions, 1 + rivals) and `ratios` is (positions, rivals). Any win ranks above any
    loss, and after that a higher value of the text's token ranks higher. With no rivals it is -log(1 - u).
    """
    logs, total = np.log(uniforms), 1 + ratios.sum(axis=1)
    own = logs[..., 0]
    won = (logs[..., 1:] < ratios * own[..., None]).all(axis=-1)
    chance = np.where(won, -np.expm1(total * own) / total, np.exp(total * own) / total - np.expm1(own))
    return -np.log(chance)


@cache
def _sum(weighted: bool) -> ExponentialSum:
    """Without a surrogate, only what a score has above its median counts."""
    return ExponentialSum(_WEIGHTS) if weighted else ExponentialSum(np.ones(1), floor=math.log(2))
