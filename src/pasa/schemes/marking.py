"""Pieces that markers share."""

import hmac
import math
from collections.abc import Sequence

import numpy as np

from pasa.core.arrays import Ints
from pasa.core.keys import Key

_WORD = 2**64


def seeded_nonce(key: Key, seed: int, prompt_ids: Sequence[int] | Ints) -> int:
    """The 63-bit nonce of a seeded request.

    One seed repeats its answer to one prompt. It says nothing of the lane, so a client that always sends the
    same seed neither gets the same favourite words in every answer nor learns which answers share a lane.
    """
    message = (seed % _WORD).to_bytes(8, "little") + np.asarray(prompt_ids, "<i8").tobytes()
    return int.from_bytes(hmac.digest(key.subkey("nonce"), message, "sha256")[:8], "little") >> 1


def fresh_noise(nonce: int, index: int, position: int) -> np.random.Generator:
    """Unkeyed noise that depends on the position alone, so that a rewound step repeats itself."""
    return np.random.Generator(np.random.PCG64([nonce % _WORD, index % _WORD, position]))


def race_evidence(mass: float) -> float:
    """Expected log likelihood ratio of a keyed race that an entrant of this mass has won."""
    return max(-math.log(mass) - 1 + float(mass), 0.0)
