"""Integer scores for keyed values. They decide the detector's power; any choice keeps its p-value valid.

A clock that rang had run for its exposure: the probability of its tokens, summed over the steps until then.
So under the mark its starting value is about exponential with that mean, and otherwise it is Exp(1).
A clock that ran and never rang is larger than Exp(1) by as much.
The score is the log likelihood ratio, allowing for edits and for error in the estimated exposure.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Bools, Floats, Ints
from pasa.core.tail import ScoreLaws
from pasa.schemes.layered.layout import VALUES

CLASSES = 16
UNITS_PER_NAT = 16
_NATS_PER_CLASS = 0.8


@dataclass(frozen=True)
class Belief:
    """What an estimated exposure says of a clock.

    The true log exposure is normal, with deviation `spread`, about a centre that falls from `start` with the
    estimate, at first by `slope`, and never by more than `depth`: samplers seldom pick what is very unlikely.
    It survived editing with probability `kept`, less by `fade` for each nat, as surprises are often edits.
    """

    start: float
    slope: float
    depth: float
    spread: float
    kept: float
    fade: float
    rang: bool = True


# One for each kind of clock: meaning, wording, the same two for suspect tokens, and losers. They are fitted
# by maximum likelihood, on edited chat and prose that no reported figure uses.
SUSPECT, LOSER = 2, 4
_WITH_SURROGATE = (
    Belief(1.4, 1.1, 9.3, 1.25, 0.85, 0.18),
    Belief(1.2, 1.25, 5.2, 1.05, 0.85, 0.21),
    Belief(2.0, 1.2, 10.0, 1.55, 0.85, 0.2),
    Belief(1.95, 1.3, 7.1, 1.45, 0.85, 0.32),
    Belief(-0.7, 1.0, 3.4, 1.0, 0.4, 0.02, rang=False),
)
_MODEL_FREE = (Belief(1.6, 0.5, 3.0, 1.9, 0.65, 0.03), Belief(1.35, 0.48, 2.6, 1.6, 0.53, 0.03))


def classify(kind: Ints | Bools | int, exposure: Floats) -> Ints:
    """Within a kind, the first class is an exposure near 1, and each later one is less likely."""
    steps = np.log(np.maximum(exposure, 1e-30)) / -_NATS_PER_CLASS
    return np.clip(steps, 0, CLASSES - 1).astype(np.int32) + CLASSES * kind


def levels(values: NDArray[np.uint16]) -> NDArray[np.int32]:
    """Four levels for each doubling of 2 * value + 1: the exponent and two leading bits of it as a float."""
    bits = np.add(values, 0.5, dtype=np.float32).view(np.int32)
    bits >>= 21
    bits -= 126 * 4
    return bits


class Weights:
    def __init__(self, beliefs: tuple[Belief, ...]) -> None:
        chances = np.bincount(levels(np.arange(VALUES, dtype=np.uint16))) / VALUES
        ratios = np.concatenate([_likelihood_ratios(belief, chances) for belief in beliefs])
        scores = np.round(UNITS_PER_NAT * np.log(ratios)).astype(np.int64)
        self.laws = ScoreLaws(scores[:, chances > 0], chances[chances > 0])
        self.one_hot = np.eye(len(scores), dtype=np.float32)
        self._width = len(chances)
        self._table = scores.astype(np.float32).ravel()

    def scores(self, classes: Ints, values: NDArray[np.uint16]) -> Floats:
        """Whole numbers, held as floats so that windows can be summed by a matrix product."""
        cells = levels(values)
        cells += (classes * self._width).astype(np.int32)[:, None]
        return self._table.take(cells)


@cache
def with_surrogate() -> Weights:
    return Weights(_WITH_SURROGATE)


@cache
def model_free() -> Weights:
    return Weights(_MODEL_FREE)


def _likelihood_ratios(belief: Belief, chances: Floats) -> Floats:
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(15)
    surprise = _NATS_PER_CLASS * (np.arange(CLASSES) + 0.5)
    centre = belief.start - belief.depth * np.tanh(belief.slope * surprise / belief.depth)
    kept = belief.kept * np.exp(-belief.fade * surprise)[:, None]
    exposure = np.exp(np.minimum(centre[:, None] + belief.spread * nodes, -1e-3))[..., None]
    beyond = np.maximum(1 - np.concatenate([[0], np.cumsum(chances)]), 0)
    survival = beyond ** (1 / exposure)
    if not belief.rang:
        survival = (beyond - exposure * survival) / (1 - exposure)
    marked = -np.diff(node_weights @ survival / node_weights.sum())
    return 1 - kept + kept * marked / np.maximum(chances, 1e-300)
