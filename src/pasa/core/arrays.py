"""Array types and small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def previous_occurrence(*columns: Ints) -> Ints:
    """For each row of `columns`, the index of the last equal row before it, or -1."""
    # One plain sort of (hash, index) words is several times quicker than a stable sort of each column.
    count = len(columns[0])
    index_bits = count.bit_length()
    words = np.zeros(count, np.uint64)
    for column in columns:
        words ^= (words >> 32) ^ column.astype(np.uint64, copy=False)
        words *= _MIXER
    words = np.sort((words >> index_bits << index_bits) | np.arange(count, dtype=np.uint64))
    order, hashes = (words & (2**index_bits - 1)).view(np.int64), words >> index_bits
    pairs = (hashes[1:] == hashes[:-1]).nonzero()[0]
    earlier, later = order[pairs], order[pairs + 1]
    if any((column[earlier] != column[later]).any() for column in columns):
        order = np.lexsort(columns)
        equal = np.all([column[order[:-1]] == column[order[1:]] for column in columns], axis=0)
        earlier, later = order[:-1][equal], order[1:][equal]
    previous = np.full(count, -1)
    previous[later] = earlier
    return previous


def draw(weights: Floats, uniform: float) -> int:
    """The index that `uniform` selects in proportion to `weights`; never one of weight zero."""
    totals = np.cumsum(weights, dtype=np.float64)
    target = min(uniform * totals[-1], np.nextafter(totals[-1], 0))
    return int(totals.searchsorted(target, side="right"))
