"""A key whose values were drawn after a text, as they would be if that key had marked it.

An exact scheme writes with the model's own law. So a text and its key can be drawn in either order, and one
stored text, with its rewrites, serves every such scheme. The scheme's own detector then reads this key.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pasa.core.keys import KEY_BYTES, Key

_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Planted:
    """`key.blocks(domain, words)[i, slots[i]]` shall be `values[i]`. `words` is (n, 4); the others, (n,)."""

    domain: str
    words: NDArray[np.uint32]
    slots: NDArray[np.integer]
    values: NDArray[np.uint16]


class PlantedKey(Key):
    """A random key but for `parts`, which share a domain. Where two set one value, the earlier holds."""

    __slots__ = ("_domain", "_fingerprints", "_is_set", "_values")

    def __init__(self, parts: Sequence[Planted], rng: np.random.Generator) -> None:
        super().__init__(rng.bytes(KEY_BYTES))
        [self._domain] = {part.domain for part in parts}
        prints = [_fingerprints(part.words) for part in parts]
        # The last row is for every block that is not planted, so that a search always lands on a row.
        self._fingerprints = np.unique(np.concatenate([*prints, np.array([2**64 - 1], np.uint64)]))
        self._values = np.zeros((len(self._fingerprints), 8), np.uint16)
        self._is_set = np.zeros(self._values.shape, bool)
        for part, each in zip(parts[::-1], prints[::-1], strict=True):
            places = self._fingerprints.searchsorted(each), part.slots
            self._values[places], self._is_set[places] = part.values, True

    def blocks(self, domain: str, words: NDArray[np.uint32]) -> NDArray[np.uint16]:
        values = super().blocks(domain, words)
        if domain != self._domain:
            return values
        wanted = _fingerprints(words)
        rows = self._fingerprints.searchsorted(wanted)
        rows = np.where(self._fingerprints[rows] == wanted, rows, -1)
        return np.where(self._is_set[rows], self._values[rows], values)


def _fingerprints(words: NDArray[np.uint32]) -> NDArray[np.uint64]:
    """64 bits for each block, which sort far quicker than its 128."""
    mixed = np.zeros(words.shape[:-1], np.uint64)
    for column in range(4):
        mixed = (mixed ^ (mixed >> 32) ^ words[..., column].astype(np.uint64)) * _MIXER
    return mixed
