"""Keyed noise for pairs of a context and a token, shared by the baselines that hash recent tokens."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pasa.bench.planted import Planted
from pasa.core.arrays import Floats, Ints, previous_occurrence
from pasa.core.keys import Key

Words = NDArray[np.uint32]

_WORDS_PER_BLOCK = 4
_BEFORE_START = -1


def contexts(tokens: Ints | Sequence[int], width: int) -> Ints:
    """Row t is the `width` tokens before position t, padded at the start; the last row is the next step's."""
    padded = np.concatenate([np.full(width, _BEFORE_START), np.asarray(tokens, np.int64)])
    return padded[np.arange(len(tokens) + 1)[:, None] + np.arange(width)]


def name_of(context: Ints) -> Words:
    """Three words that stand for a context of any width."""
    return np.frombuffer(hashlib.sha256(context.astype("<i8").tobytes()).digest()[:12], "<u4")


def names_before(tokens: Ints, width: int) -> Words:
    """The name of each token's context."""
    return np.array([name_of(row) for row in contexts(tokens, width)[:-1]], np.uint32).reshape(-1, 3)


def next_name(history: Sequence[int], width: int) -> Words:
    return name_of(contexts(history[max(len(history) - width, 0) :], width)[-1])


def in_channel(names: Words, channel: int) -> Words:
    """Other names, whose values are as independent of these as another key's would be."""
    return names ^ np.array([channel, 0, 0], np.uint32)


def repeats_context(history: Sequence[int], width: int) -> bool:
    """Whether the next step's context has already been used in this response."""
    rows = contexts(history, width)
    return bool((rows[:-1] == rows[-1]).all(axis=1).any())


def keyed_words(key: Key, domain: str, names: Words, tokens: Ints) -> Words:
    """32 keyed bits for each token, under one name for all or one name each."""
    needed = int(tokens.max(initial=0)) // _WORDS_PER_BLOCK + 1
    if names.ndim == 1 and needed < len(tokens):
        return _blocks(key, domain, names, np.arange(needed)).ravel()[tokens]
    block, slot = np.divmod(tokens, _WORDS_PER_BLOCK)
    return _blocks(key, domain, names, block)[np.arange(len(tokens)), slot]


def uniforms(words: Words) -> Floats:
    """Values strictly inside (0, 1)."""
    return (words + 0.5) / 2.0**32


def planted(domain: str, names: Words, tokens: Ints, values: Floats) -> Planted:
    """What a key must hold for `uniforms(keyed_words(key, domain, names, tokens))` to be `values`."""
    block, slot = np.divmod(tokens, _WORDS_PER_BLOCK)
    halves = np.minimum(values * 2.0**32, 2**32 - 1).astype("<u4").view("<u2")
    return Planted(
        domain, _rows(names, block).repeat(2, axis=0), (2 * slot[:, None] + [0, 1]).ravel(), halves
    )


def _blocks(key: Key, domain: str, names: Words, counters: Ints) -> Words:
    return key.blocks(domain, _rows(names, counters)).view("<u4")


def _rows(names: Words, counters: Ints) -> Words:
    rows = np.empty((len(counters), 4), np.uint32)
    for column in range(3):
        rows[:, column] = names[..., column]
    rows[:, 3] = counters
    return rows


@dataclass(frozen=True)
class Pairs:
    """Distinct pairs of a context and a token. Over the key their values are independent, for any text."""

    positions: Ints
    names: Words
    tokens: Ints

    @classmethod
    def of(cls, tokens: Ints, width: int, once_per_context: bool) -> "Pairs":
        """A marker that masks repeats leaves nothing after a context's first use, so that alone is kept."""
        tokens = np.asarray(tokens, np.int64)
        names = names_before(tokens, width)
        columns = [*names.T] if once_per_context else [*names.T, tokens]
        positions = np.flatnonzero(previous_occurrence(*columns) < 0)
        return cls(positions, names[positions], tokens[positions])

    def __len__(self) -> int:
        return len(self.tokens)

    def words(self, key: Key, domain: str) -> Words:
        return keyed_words(key, domain, self.names, self.tokens)
