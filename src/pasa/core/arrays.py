"""Array types and small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]


def previous_occurrence(*columns: Ints) -> Ints:
    """For each row of `columns`, the index of the last equal row before it, or -1."""
    order = np.lexsort(columns)
    repeats = np.ones(max(len(order) - 1, 0), dtype=bool)
    for column in columns:
        ordered = column[order]
        repeats &= ordered[1:] == ordered[:-1]
    previous = np.full(len(order), -1)
    previous[order[1:][repeats]] = order[:-1][repeats]
    return previous


def draw(weights: Floats, uniform: float) -> int:
    """The index that `uniform` selects in proportion to `weights`; never one of weight zero."""
    totals = np.cumsum(weights, dtype=np.float64)
    target = min(uniform * totals[-1], np.nextafter(totals[-1], 0))
    return int(totals.searchsorted(target, side="right"))
