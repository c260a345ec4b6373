"""Pieces that markers share."""

import math

import numpy as np

_WORD = 2**64


def fresh_noise(nonce: int, index: int, position: int) -> np.random.Generator:
    """Unkeyed noise that depends on the position alone, so that a rewound step repeats itself."""
    return np.random.Generator(np.random.PCG64([nonce % _WORD, index % _WORD, position]))


def race_evidence(mass: float) -> float:
    """Expected log likelihood ratio of a keyed race that an entrant of this mass has won."""
    return max(-math.log(mass) - 1 + float(mass), 0.0)
