"""Inner loops that NumPy cannot run quickly. Importing this imports numba."""

import numpy as np

from pasa.bench.baselines.noise import Words
from pasa.core.arrays import Floats
from pasa.errors import needs_extra

with needs_extra("bench"):
    from numba import njit

_SHIFTS_AT_ONCE = 128


@njit(cache=True, fastmath=True)
def tournament(probabilities: Floats, words: Words, layers: int) -> Floats:
    """The winner's exact distribution after `layers` rounds. Bit l of a word is the g-value in round l."""
    winners = probabilities.astype(np.float64)
    for layer in range(layers):
        bit = np.uint32(1 << layer)
        mass = 0.0
        for i in range(len(winners)):
            mass += winners[i] * ((words[i] & bit) != 0)
        rest = max(1 - mass, 0.0)
        for i in range(len(winners)):
            winners[i] *= rest + ((words[i] & bit) != 0)
    return winners


@njit(cache=True, fastmath=True)
def best_alignments(gains: Floats) -> Floats:
    """Entry k is the best total for the first k tokens against any k consecutive rows of a cyclic key.

    `gains[i, j]` is earned by matching token i with key row j. Skipping a token or a row is free.
    The innermost loop runs over the key's shifts, which are independent and so fill the vector unit.
    """
    length, rows = gains.shape
    best = np.zeros(length + 1, np.float32)
    ring = np.empty((length, 2 * rows + _SHIFTS_AT_ONCE), np.float32)
    for i in range(length):
        for j in range(ring.shape[1]):
            ring[i, j] = gains[i, j] if j < rows else ring[i, j - rows]
    for first in range(0, rows, _SHIFTS_AT_ONCE):
        old = np.zeros((length + 1, _SHIFTS_AT_ONCE), np.float32)
        new = np.zeros((length + 1, _SHIFTS_AT_ONCE), np.float32)
        for i in range(length):
            for j in range(length):
                gain = ring[i, first + j :]
                for shift in range(_SHIFTS_AT_ONCE):
                    skipped = max(old[j + 1, shift], new[j, shift])
                    new[j + 1, shift] = max(skipped, old[j, shift] + gain[shift])
            best[i + 1] = max(best[i + 1], new[i + 1].max())
            old, new = new, old
    return best
