"""Pieces that markers share."""

import math

import numpy as np

from pasa.errors import MarkingError

_WORD = 2**64


def fresh_noise(nonce: int, index: int, position: int) -> np.random.Generator:
    """Unkeyed noise that depends on the position alone, so that a rewound step repeats itself."""
    return np.random.Generator(np.random.PCG64([nonce % _WORD, index % _WORD, position]))


def race_evidence(mass: float) -> float:
    """Expected log likelihood ratio of a keyed race that an entrant of this mass has won."""
    return max(-math.log(mass) - 1 + mass, 0.0)


def check_last_token(token: int) -> None:
    if token < 0:
        raise MarkingError(f"token id {token} is not valid: the engine must pass real token ids")
