"""Integer scores for keyed values. They decide the detector's power; any choice keeps its p-value valid.

A clock that won had run for its exposure: the probability of its tokens, summed over the steps until then.
So under the mark its starting value is about exponential with that mean, and otherwise it is Exp(1).
A clock that ran and never won is larger than Exp(1) by as much.
The score is the log likelihood ratio, allowing for edits and for error in the estimated exposure.

Scores come from one table, with a row for each class and a column for each level. A class is a kind of clock
and a band of exposure, and needs no key. A level is a band of keyed values. For example, a meaning clock with
an exposure of 0.01 is in class 5. A keyed value of 300 in 65,536 is at level 36, and scores 38, which is
2.4 nats. A value of 40,000 scores -7.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Bools, Floats, Ints
from pasa.core.tail import ScoreLaws
from pasa.schemes.layered.layout import VALUES

# Keyed values, from 0 to VALUES - 1. A small one is an early clock.
Values = NDArray[np.uint16]

# Bands of exposure for each kind of clock. They reach down to exp(-12), about the rarest word's frequency.
CLASSES = 16
_NATS_PER_CLASS = 0.8
# Scores are whole numbers, so that their sum has an exact law. Rounding moves one by 0.03 nats at most.
UNITS_PER_NAT = 16
# Points of the Gauss-Hermite rule that averages over the true exposure.
_QUADRATURE_POINTS = 15


@dataclass(frozen=True)
class ExposurePrior:
    """What an estimated exposure says of the true one. `start`, `depth` and `spread` are in nats.

    The true log exposure is normal, with deviation `spread`, about a centre that falls from `start` with the
    estimate, at first by `slope`, and never by more than `depth`: samplers seldom pick what is very unlikely.
    The token survived editing with probability `kept`, whose log falls by `fade` for each nat of surprise, as
    surprises are often edits.
    """

    start: float
    slope: float
    depth: float
    spread: float
    kept: float
    fade: float
    won: bool = True


# The kinds of clock are meaning (0), wording (1), the same two for suspect tokens (2 and 3), and losers (4).
SUSPECT, LOSER = 2, 4
# One prior for each kind, fitted by maximum likelihood on edited chat and prose that no reported figure uses.
_WITH_SURROGATE = (
    ExposurePrior(start=1.4, slope=1.1, depth=9.3, spread=1.25, kept=0.85, fade=0.18),
    ExposurePrior(start=1.2, slope=1.25, depth=5.2, spread=1.05, kept=0.85, fade=0.21),
    ExposurePrior(start=2.0, slope=1.2, depth=10.0, spread=1.55, kept=0.85, fade=0.2),
    ExposurePrior(start=1.95, slope=1.3, depth=7.1, spread=1.45, kept=0.85, fade=0.32),
    ExposurePrior(start=-0.7, slope=1.0, depth=3.4, spread=1.0, kept=0.4, fade=0.02, won=False),
)
# With no model, a cluster's frequency stands in for its exposure.
_MODEL_FREE = (
    ExposurePrior(start=1.6, slope=0.5, depth=3.0, spread=1.9, kept=0.65, fade=0.03),
    ExposurePrior(start=1.35, slope=0.48, depth=2.6, spread=1.6, kept=0.53, fade=0.03),
)


def classify(kind: Ints | Bools | int, exposure: Floats) -> Ints:
    """Within a kind, the first class is an exposure near 1, and each later one is less likely."""
    steps = np.log(np.maximum(exposure, 1e-30)) / -_NATS_PER_CLASS
    return np.clip(steps, 0, CLASSES - 1).astype(np.int32) + CLASSES * kind


def levels(values: Values) -> NDArray[np.int32]:
    """Four levels for each doubling of 2 * value + 1: the exponent and two leading bits of it as a float."""
    bits = np.add(values, 0.5, dtype=np.float32).view(np.int32)
    bits >>= 21  # of a float's 23 bits of fraction, two stay
    bits -= 126 * 4  # the exponent of 0.5, which makes value 0 level 0
    return bits


class Weights:
    """The table of scores, and `laws`, their distribution in text that was written without the key."""

    def __init__(self, priors: tuple[ExposurePrior, ...]) -> None:
        chances = np.bincount(levels(np.arange(VALUES, dtype=np.uint16))) / VALUES
        ratios = np.concatenate([_likelihood_ratios(prior, chances) for prior in priors])
        scores = np.round(UNITS_PER_NAT * np.log(ratios)).astype(np.int64)
        self.laws = ScoreLaws(scores[:, chances > 0], chances[chances > 0])
        # What an observation of each class gains on average under the mark.
        self.expected_nats = (ratios * np.log(ratios)) @ chances
        self.one_hot = np.eye(len(scores), dtype=np.float32)
        self._width = len(chances)
        self._table = scores.astype(np.float32).ravel()

    def scores(self, classes: Ints, values: Values) -> Floats:
        """`classes` is (clocks,). `values` and the scores are (clocks, lanes).

        They are whole numbers, held as floats so that windows can be summed by a matrix product.
        """
        cells = levels(values)
        cells += (classes * self._width).astype(np.int32)[:, None]
        return self._table.take(cells, mode="wrap")  # no cell is out of range, and this mode checks least


@cache
def with_surrogate() -> Weights:
    return Weights(_WITH_SURROGATE)


@cache
def model_free() -> Weights:
    return Weights(_MODEL_FREE)


def _likelihood_ratios(prior: ExposurePrior, chances: Floats) -> Floats:
    """(classes, levels): how much likelier each level is under the mark. `chances` are the levels' own."""
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
    surprise = _NATS_PER_CLASS * (np.arange(CLASSES) + 0.5)
    centre = prior.start - prior.depth * np.tanh(prior.slope * surprise / prior.depth)
    kept = prior.kept * np.exp(-prior.fade * surprise)[:, None]
    # (classes, points, 1): the true exposures that each class may stand for.
    exposure = np.exp(np.minimum(centre[:, None] + prior.spread * nodes, -1e-3))[..., None]
    # The chance that a value lies above each level's lower edge: without the mark, and then with it.
    beyond = np.maximum(1 - np.concatenate([[0], np.cumsum(chances)]), 0)
    survival = beyond ** (1 / exposure)
    if not prior.won:
        survival = (beyond - exposure * survival) / (1 - exposure)
    marked = -np.diff(node_weights @ survival / node_weights.sum())
    return 1 - kept + kept * marked / np.maximum(chances, 1e-300)
