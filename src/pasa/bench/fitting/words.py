"""Build a lexicon: which words it lists, their vectors, and the statistics of their use."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from pasa.core.arrays import Floats, Ints
from pasa.core.semantic_map import SemanticMap
from pasa.profiles.mapping import DEFAULT_EMBEDDER
from pasa.profiles.measure import embed
from pasa.schemes.layered.lexicon import Lexicon, form_of

_WORDS, _DIMENSIONS = 16_000, 64
# Expected uses. A pair that is met less often is not listed.
_LEAST_PAIR = 0.15


@dataclass(frozen=True)
class Usage:
    """One text, in rows of the word list.

    The first three have an entry for each candidate of each step of a chat model, and are empty for other
    models: the word before it, the word, and its probability. The others are the distinct words of the text,
    and of its paraphrase if it has one.
    """

    before: Ints
    candidates: Ints
    chances: Floats
    original: Ints
    paraphrase: Ints | None


@dataclass(frozen=True)
class WordList:
    """The most frequent words of some tokenizers. Row 0 stands for every other word."""

    words: list[str]
    vectors: NDArray[np.int8]

    @classmethod
    def embedded(cls, maps: Sequence[SemanticMap], device: str | None) -> "WordList":
        shares: Counter[str] = Counter()
        for each in maps:
            for form, share in zip(_forms(each), each.frequency.tolist(), strict=True):
                if form.isascii() and form.replace("\n", "").isprintable() and form:
                    shares[form] += share  # type: ignore[assignment]
        words = ["", *(word for word, _ in shares.most_common(_WORDS - 1))]
        full = embed(words, DEFAULT_EMBEDDER, "{}", False, device)
        centred = (full - full.mean(axis=0)) * full.any(axis=1, keepdims=True)
        reduced = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_DIMENSIONS:]
        scale = 127 / np.maximum(np.abs(reduced).max(axis=1, keepdims=True), 1e-9)
        return cls(words, np.round(reduced * scale).astype(np.int8))

    def rows_of(self, semantic_map: SemanticMap) -> Ints:
        """Each token's row."""
        rows = {word: row for row, word in enumerate(self.words)}
        return np.array([rows.get(form, 0) for form in _forms(semantic_map)])

    def lexicon(self, usages: Sequence[Usage]) -> Lexicon:
        """Each ratio starts from a use or two at a typical value, since most words are seldom seen."""
        before, after, chances = (
            np.concatenate([getattr(each, name) for each in usages])
            for name in ("before", "candidates", "chances")
        )
        rewritten = [(each.original, each.paraphrase) for each in usages if each.paraphrase is not None]

        def total(rows: Sequence[Ints], amounts: Floats | None = None) -> Floats:
            sums = np.bincount(np.concatenate([np.zeros(0, int), *rows]), amounts, len(self.words))
            sums[0] = 0
            return sums.astype(np.float64)

        uses, as_context = total([after], chances), total([before], chances)
        kept = total([np.intersect1d(old, new) for old, new in rewritten])
        brought = total([np.setdiff1d(new, old) for old, new in rewritten])
        dropped = total([np.setdiff1d(old, new) for old, new in rewritten])
        statistics = [
            np.log(uses * 50_000 / max(chances.sum(), 1) + 0.05),
            (total([after], chances**2) + 0.1) / (uses + 0.4),
            (total([before], chances**2) + 1.2) / (as_context + 2),
            (kept + 0.5) / (kept + brought + 1),
            (kept + 0.5) / (kept + dropped + 1),
            np.log1p(brought * 250 / max(len(rewritten), 1)),
        ]

        shape = (len(self.words),) * 2
        counts, squares = (
            coo_array((x, (before, after)), shape).tocsr().tocoo() for x in (chances, chances**2)
        )
        listed = np.flatnonzero((counts.data >= _LEAST_PAIR) & (counts.row > 0) & (counts.col > 0))
        listed = listed[
            np.argsort(-counts.data[listed], kind="stable")
        ]  # the commoner pair wins a shared slot
        follows = 32 * np.log1p(1000 * counts.data / (as_context[counts.row] + 2))
        by_pair = np.column_stack([follows, 250 * squares.data / (counts.data + 0.1)])[listed]
        return Lexicon(
            words=self.words,
            statistics=np.column_stack(statistics).astype(np.float32),
            vectors=self.vectors,
            pairs=np.column_stack([counts.row, counts.col])[listed].astype(np.uint16),
            pair_statistics=np.round(by_pair).astype(np.uint8),
        )


def _forms(semantic_map: SemanticMap) -> list[str]:
    if semantic_map.speller is None:
        raise ValueError("a lexicon is built from maps that can spell their tokens")
    return [form_of(text) for text in semantic_map.speller.texts(range(len(semantic_map.clusters)))]
