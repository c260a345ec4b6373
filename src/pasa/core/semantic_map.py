"""The map from tokens to semantic clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pasa.core.arrays import Bools, Floats, Ints
from pasa.errors import MarkingError, UsageError


class Speller(Protocol):
    """Between a tokenizer's ids and plain text, as in the middle of a sentence."""

    def texts(self, tokens: Sequence[int]) -> list[str]:
        """Each token's text, with its leading space if it has one."""

    def whole_tokens(self, texts: Sequence[str]) -> Ints:
        """The one token that spells each text, or -1."""


@dataclass(frozen=True, eq=False, repr=False)
class SemanticMap:
    """For each token id: its cluster, its share of running text, and whether it is less than a word piece.

    A fragment is part of a character, or one character outside ASCII. Marking never uses `speller`. With
    it, detection can look tokens up in its lexicon.
    """

    clusters: Ints
    frequency: Floats
    fragment: Bools
    speller: Speller | None = None

    def __post_init__(self) -> None:
        if not (
            self.clusters.ndim == 1 and self.clusters.shape == self.frequency.shape == self.fragment.shape
        ):
            raise UsageError("the parts of a semantic map must have one entry for each token")
        if not len(self.clusters) or self.clusters.min() < 0:
            raise UsageError("a semantic map needs at least one token and no negative cluster")

    @classmethod
    def of(cls, clusters: Sequence[int] | Ints) -> "SemanticMap":
        """A map of equally frequent whole words."""
        size = len(clusters)
        return cls(np.asarray(clusters, np.int64), np.full(size, 1 / size), np.zeros(size, bool))

    @cached_property
    def size(self) -> int:
        """The number of clusters."""
        return int(self.clusters.max()) + 1

    @cached_property
    def mass(self) -> Floats:
        """Each cluster's share of running text."""
        return np.bincount(self.clusters, self.frequency.astype(np.float64), self.size).astype(np.float64)

    def cluster_of(self, tokens: Sequence[int] | Ints) -> Ints:
        """Ids past the tokenizer's last, which models add as padding, share the last token's cluster."""
        ids = np.asarray(tokens, np.int64)
        if ids.size and ids.min() < 0:
            raise MarkingError(f"token id {ids.min()} is not valid: the engine must pass real token ids")
        return self.clusters.take(ids, mode="clip")
