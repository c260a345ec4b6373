"""Integer scores for keyed values. They decide the detector's power; any choice keeps its p-value valid.

A clock that won had run for its exposure: the probability of its tokens, summed over the steps until then.
So under the mark its starting value is about exponential with that mean, and otherwise it is Exp(1).
A clock that ran and never won is larger than Exp(1) by as much.

The detector cannot know which of these befell a clock, so a small network gives a chance for each of a few
fates. The score should then be the log likelihood ratio of that mixture. It is taken from a table instead,
whose rows are classes of mixtures and whose columns are levels, or bands of keyed values. For example, take a
clock that won after an exposure of 0.02 or else was never touched, with even chances. A keyed value of 300 in
65,536 is about 20 times likelier then, and scores 3 nats. A value of 40,000 scores -0.7.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Floats, Ints
from pasa.core.tail import ScoreLaws
from pasa.schemes.layered.layout import VALUES

# Keyed values, from 0 to VALUES - 1. A small one is an early clock.
Values = NDArray[np.uint16]

# The fates of a clock: it was never touched, it won after one of these exposures, or lost after one of those.
_WON, _LOST = (0.6, 0.3, 0.12, 0.05, 0.02, 0.006, 0.002, 0.0005), (0.15, 0.5, 1.3)


def levels(values: Values) -> NDArray[np.int32]:
    """Four levels for each doubling of 2 * value + 1: the exponent and two leading bits of it as a float."""
    bits = np.add(values, 0.5, dtype=np.float32).view(np.int32)
    bits >>= 21  # of a float's 23 bits of fraction, two stay
    bits -= 126 * 4  # the exponent of 0.5, which makes value 0 level 0
    return bits


@cache
def fates() -> Floats:
    """(fates, levels): the chance of each level. Row 0 is that of text written without the key."""
    chances = np.bincount(levels(np.arange(VALUES, dtype=np.uint16))) / VALUES
    # The chance that a value lies above each level's lower edge.
    beyond = np.maximum(1 - np.concatenate([[0], np.cumsum(chances)]), 0)
    won = [beyond ** (1 / exposure) for exposure in _WON]
    lost = [(beyond - exposure * beyond ** (1 / exposure)) / (1 - exposure) for exposure in _LOST]
    return np.maximum(-np.diff([beyond, *won, *lost]), 0)


@dataclass(frozen=True)
class Network:
    """One hidden layer of rectified units. `first` is (features, units), and `second` is (units, fates)."""

    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats

    def odds(self, features: Floats) -> Floats:
        """From (clocks, features) to (clocks, fates), in proportion to their chances."""
        hidden = features @ self.first
        hidden += self.first_bias
        logits = np.maximum(hidden, 0, out=hidden) @ self.second
        logits += self.second_bias
        return np.exp(np.minimum(logits, 60, out=logits), out=logits)


class Weights:
    """`table` is (classes, levels), in whole numbers so that a sum of scores has an exact law.

    `laws` is the scores' distribution in text that was written without the key.
    """

    def __init__(self, table: Ints, units_per_nat: int) -> None:
        of_fates, self.units_per_nat = fates(), units_per_nat
        chances, nats = of_fates[0], table / units_per_nat
        self.laws = ScoreLaws(table[:, chances > 0], chances[chances > 0])
        # Rounding leaves each row a little off a likelihood ratio. An offset changes no test.
        nats = nats - np.log(np.exp(nats) @ chances)[:, None]
        # What an observation of each class gains on average under the mark.
        self.expected_nats = (np.exp(nats) * nats) @ chances
        self.one_hot = np.eye(len(table), dtype=np.float32)
        self._gains = (of_fates @ nats.T).astype(np.float32)
        self._width = len(chances)
        self._table = table.astype(np.float32).ravel()

    def classify(self, odds: Floats) -> Ints:
        """For each row of `Network.odds`, the class whose scores it expects most of."""
        return (odds @ self._gains).argmax(axis=1)

    def scores(self, classes: Ints, values: Values) -> Floats:
        """`classes` is (clocks,). `values` and the scores are (clocks, lanes).

        They are whole numbers, held as floats so that windows can be summed by a matrix product.
        """
        cells = levels(values)
        cells += (classes * self._width).astype(np.int32)[:, None]
        return self._table.take(cells, mode="wrap")  # no cell is out of range, and this mode checks least
