"""Gumbel-max, detected by a likelihood ratio that uses the surrogate's probabilities.

Write E = -log(u) for a token's keyed clock, which is Exp(1) in unmarked text. In marked text the race ends at
a time T, itself Exp(1). A winner of probability p has E = p T, and a loser has E = p T + Exp(1). So the
text's own token should have an early clock, and the likely rivals that it beat should have late ones.
Each clock is scored by its log likelihood ratio, allowing for edits and for the surrogate's error.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.gumbel import GumbelMarking
from pasa.bench.baselines.predictions import Predictions
from pasa.bench.baselines.racing import DOMAIN
from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.core.tail import ScoreLaws
from pasa.schemes.protocol import Score

_CLASSES = 24
_LOGITS_PER_CLASS = 0.75
_TOP_LOGIT = 4.5
_UNITS_PER_NAT = 32
# Levels of a clock, as cuts on 1 - u. They are whole multiples of 2^-32, so their chances are exact.
_EDGES = np.concatenate([[0], 2.0 ** np.arange(-22, -3, 0.25), np.linspace(0.125, 1, 29)])
_EDGES = np.round(_EDGES * 2**32) / 2**32


@dataclass(frozen=True)
class OddsPrior:
    """The generator's log odds of a token are normal about `offset + slope * the estimated log odds`."""

    offset: float
    slope: float
    spread: float


# Fitted to 48 texts of the prose and chat rigs, for the most evidence when 30% of contexts survive.
_WINNER = OddsPrior(1.7, 1.0, 2.0)
_RIVAL = OddsPrior(-1.0, 1.0, 1.7)
_MODEL_FREE = OddsPrior(3.8, 0.35, 3.6)


@dataclass(frozen=True)
class WeightedReading:
    pairs: noise.Pairs
    classes: Ints


@dataclass(frozen=True, eq=False)
class WeightedGumbel(GumbelMarking):
    """`kept` is the share of contexts expected to survive editing. It affects power, never validity."""

    frequency: Floats = field(kw_only=True, repr=False)
    kept: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.number("kept", self.kept, 0.01, 0.99)

    @property
    def groups(self) -> Ints:
        return np.arange(len(self.frequency))

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> WeightedReading:
        own = noise.Pairs.of(tokens, self.context, once_per_context=True)
        if masses is None or not len(own):
            return WeightedReading(own, 2 * _CLASSES + _classes(self.frequency.take(own.tokens, mode="clip")))
        found = Predictions.of(tokens, masses)
        # The likeliest token that lost is the second where the first is the text's own.
        loser = own.positions, (found.tokens[own.positions, 0] == own.tokens).astype(np.int64)
        chance, rival, rival_chance = (
            found.own_chance[own.positions],
            found.tokens[loser],
            found.chances[loser],
        )
        pairs = noise.Pairs(
            np.tile(own.positions, 2), np.tile(own.names, (2, 1)), np.concatenate([own.tokens, rival])
        )
        return WeightedReading(pairs, np.concatenate([_classes(chance), _CLASSES + _classes(rival_chance)]))

    def score(self, reading: WeightedReading, key: Key, detail: bool = False) -> Score:
        table, laws = _scores(self.kept)
        levels = _EDGES.searchsorted(1 - noise.uniforms(reading.pairs.words(key, DOMAIN))) - 1
        total = int(table[reading.classes, levels].sum())
        log_p = laws.log_tail(np.bincount(reading.classes, minlength=len(table)).astype(np.float64), total)
        return Score(log_p, -log_p)


def _classes(probabilities: Floats) -> Ints:
    clipped = np.clip(probabilities.astype(np.float64), 1e-12, 1 - 1e-12)
    steps = (_TOP_LOGIT - np.log(clipped / (1 - clipped))) / _LOGITS_PER_CLASS
    return np.clip(steps, 0, _CLASSES - 1).astype(np.int64)


@cache
def _scores(kept: float) -> tuple[Ints, ScoreLaws]:
    """Rows are the classes of winners, of rivals, and of winners without a surrogate."""
    marked = [_chances(_WINNER, won=True), _chances(_RIVAL, won=False), _chances(_MODEL_FREE, won=True)]
    ratios = 1 - kept + kept * np.concatenate(marked) / np.diff(_EDGES)
    table = np.round(_UNITS_PER_NAT * np.log(ratios)).astype(np.int64)
    return table, ScoreLaws(table, np.diff(_EDGES))


def _chances(prior: OddsPrior, won: bool) -> Floats:
    """The chance of each level in marked text, for each class."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    estimate = _TOP_LOGIT - _LOGITS_PER_CLASS * (np.arange(_CLASSES) + 0.5)
    log_odds = prior.offset + prior.slope * estimate[:, None] + prior.spread * nodes
    p = 1 / (1 + np.exp(-np.minimum(log_odds, 10)))[..., None]
    unmarked = 1 - _EDGES
    early = unmarked ** (1 / p)
    # A clock either wins or loses, and the two cases average back to the unmarked law.
    survival = early if won else (unmarked - p * early) / (1 - p)
    return -np.diff(weights @ survival / weights.sum())
