"""What is known of English words, by their spelling, so that it serves any tokenizer.

It says how chat models use a word, how rewriters treat it, and which words are near it in meaning. A word
that it lacks, as in another language, gets row 0 and is judged by its frequency and its shape.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Floats, Ints
from pasa.core.semantic_map import SemanticMap

STATISTICS = (
    "log of its uses in 50,000 tokens of chat",
    "its mean probability where it is chosen",
    "the mean probability of the token after it",
    "the part of its uses in paraphrases that were in the original",
    "the part of its uses in originals that a paraphrase keeps",
    "log of how often a paraphrase brings it in",
)
PAIR_STATISTICS = ("log of how often the second word follows the first", "its mean probability when it does")
# The columns of a token's traits: its cluster's log frequency, six for its shape, and the statistics.
FREQUENCY, _SHAPE, FROM_ORIGINAL, TRAITS = 0, 6, 10, 13

_PAIR_BITS = 19
_NEIGHBOURS = 8
# A word's cosine with another gains so much for each nat by which chat uses that other more.
_LEAN_TO_USUAL = 0.02
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Lexicon:
    """`statistics` and `vectors` have a row for each of `words`, which are in lower case.

    `pairs` is (pairs, 2), rows of two successive words, and `pair_statistics` is (pairs, 2).
    """

    words: list[str]
    statistics: Floats
    vectors: NDArray[np.int8]
    pairs: Ints
    pair_statistics: NDArray[np.uint8]

    @cached_property
    def rows(self) -> dict[str, int]:
        return {word: row for row, word in enumerate(self.words)}

    @cached_property
    def directions(self) -> Floats:
        """`vectors` at unit length, or zero."""
        vectors = self.vectors.astype(np.float32)
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1)

    def of_pairs(self, first: Ints, second: Ints) -> NDArray[np.uint8]:
        """(pairs, 2), and zeros for most unknown pairs: a few share a slot with a known one."""
        return self._pair_table.take(_slots(first, second), axis=0)

    @cached_property
    def _pair_table(self) -> NDArray[np.uint8]:
        table = np.zeros((2**_PAIR_BITS, len(PAIR_STATISTICS)), np.uint8)
        slots, first = np.unique(_slots(*self.pairs.T), return_index=True)
        table[slots] = self.pair_statistics[first]
        return table


def form_of(text: str) -> str:
    """The spelling under which the lexicon lists a token."""
    return text.strip(" ").lower()


class Lookup:
    """A lexicon, by the token ids of one map. A token is spelt when it is first met, which starts quickly."""

    def __init__(self, lexicon: Lexicon, semantic_map: SemanticMap) -> None:
        self.lexicon, self._map = lexicon, semantic_map
        self._words = np.full(len(semantic_map.clusters), -1, np.int32)
        self._traits = np.zeros((len(self._words), TRAITS), np.float32)

    def words(self, tokens: Ints) -> Ints:
        """Each token's row in the lexicon."""
        words = self._words.take(tokens, mode="clip")
        if len(words) and words.min() < 0:
            self._spell(np.unique(np.minimum(tokens[words < 0], len(self._words) - 1)))
            words = self._words.take(tokens, mode="clip")
        return words

    def traits(self, tokens: Ints) -> Floats:
        """(tokens, `TRAITS`)."""
        self.words(tokens)
        return self._traits.take(tokens, axis=0, mode="clip")

    def neighbours(self, words: Ints) -> Ints:
        """(words, a few): the tokens of the whole words that are nearest in meaning, or -1."""
        tokens, rows = self._whole_words
        distinct, places = np.unique(words, return_inverse=True)
        nearest = np.full((len(distinct), _NEIGHBOURS), -1)
        known = np.flatnonzero(self.lexicon.vectors[distinct].any(axis=1) & (len(rows) > _NEIGHBOURS))
        directions, usual = self.lexicon.directions[rows].T, self.lexicon.statistics[rows, 0]
        for start in range(0, len(known), _ROWS_AT_ONCE):
            part = known[start : start + _ROWS_AT_ONCE]
            nearness = self.lexicon.directions[distinct[part]] @ directions + _LEAN_TO_USUAL * usual
            nearest[part] = tokens[np.argpartition(-nearness, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]]
        return nearest[places]

    @cached_property
    def commonest_tokens(self) -> Ints:
        """For each cluster, the token that stands for it."""
        order = np.lexsort((-self._map.frequency, self._map.clusters))
        return order.take(self._map.clusters[order].searchsorted(np.arange(self._map.size)), mode="clip")

    @cached_property
    def _whole_words(self) -> tuple[Ints, Ints]:
        """The tokens that are a space and a word of the lexicon, and those words' rows."""
        rows = np.array(
            [row for row, word in enumerate(self.lexicon.words) if len(word) > 2 and word.isalpha()]
        )
        if self._map.speller is None or not len(rows):
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        tokens = self._map.speller.whole_tokens([" " + self.lexicon.words[row] for row in rows])
        return tokens[tokens >= 0], rows[tokens >= 0]

    def _spell(self, tokens: Ints) -> None:
        speller = self._map.speller
        texts = speller.texts(tokens.tolist()) if speller else [" unspelt"] * len(tokens)
        words = [self.lexicon.rows.get(form_of(text), 0) for text in texts]
        frequency = np.log(self._map.mass[self._map.clusters[tokens]] + 1e-8)
        shapes = np.array([_shape(text) for text in texts]).reshape(-1, _SHAPE)
        self._traits[tokens] = np.column_stack([frequency, shapes, self.lexicon.statistics[words]])
        self._words[tokens] = words  # last, since other threads take this as the sign that traits are ready


def _shape(text: str) -> tuple[float, ...]:
    bare = text.strip()
    closes = "\n" in text or bare in (".", "!", "?", ":")
    return text[:1] == " ", bare[:1].isupper(), bare.isalpha(), closes, not bare.isascii(), min(len(bare), 12)


def _slots(first: Ints, second: Ints) -> Ints:
    """Multiplicative hashing, by two odd constants with well-mixed bits."""
    mixed = first.astype(np.uint32) * np.uint32(0x9E3779B1) + second.astype(np.uint32) * np.uint32(0x85EBCA6B)
    return mixed >> (32 - _PAIR_BITS)
