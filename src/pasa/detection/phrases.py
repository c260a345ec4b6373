"""Fingerprints of runs of words, by which one text is recognised in another.

Case, punctuation and spacing make no difference. A fingerprint holds only within one process.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Ints

Fingerprints = NDArray[np.uint64]

# Lengths are in half words. Thai, Japanese and Chinese have no spaces, and a character counts as one half.
PHRASE_LENGTH = 12
_UNSPACED = "\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff"
# Accents and Indic vowel signs belong to their word, though they are not letters.
_MARKS = "\u0300-\u036f\u0900-\u0963\u0966-\u0dff"
_WORD = re.compile(f"([{_UNSPACED}])|(?:[^\\W_{_UNSPACED}]|[{_MARKS}])+")
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Phrases:
    """For each phrase of a text, in order: its fingerprint, and its first and past-the-last character."""

    fingerprints: Fingerprints
    starts: Ints
    ends: Ints


class Words:
    def __init__(self, text: str) -> None:
        found = [
            (*word.span(), 1 if word[1] else 2, hash(word[0].casefold())) for word in _WORD.finditer(text)
        ]
        self._starts, self._ends, lengths, hashes = np.array(found, np.int64).reshape(-1, 4).T
        self._hashes = hashes.astype(np.uint64)
        self._before = np.concatenate([[0], np.cumsum(lengths)])
        self.length = int(self._before[-1])

    def phrases(self, length: int = PHRASE_LENGTH) -> Phrases:
        """From each word on, the shortest run that is at least `length` long."""
        past = self._before.searchsorted(self._before[:-1] + length)
        past = past[past < len(self._before)]
        first = np.arange(len(past))
        fingerprints = np.zeros(len(past), np.uint64)
        for step in range(length):
            mixed = (fingerprints ^ self._hashes.take(first + step, mode="clip")) * _MIXER
            fingerprints = np.where(first + step < past, mixed ^ (mixed >> 32), fingerprints)
        return Phrases(fingerprints, self._starts[first], self._ends[past - 1])
