"""What a surrogate expected at each position of a text: all that the Gumbel-max detectors use of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pasa.bench.baselines.store import stored
from pasa.core.arrays import Floats, Ints

LIKELIEST = 8


@dataclass(frozen=True)
class NamedMasses(Iterator[Floats]):
    """Blocks that are computed only when read, and a name under which to keep a summary in `cache`."""

    blocks: Iterator[Floats]
    cache: Path
    name: str

    def __next__(self) -> Floats:
        return next(self.blocks)


@dataclass(frozen=True)
class Predictions:
    """`own_chance` is the probability of the text's token, or 0 if the surrogate lacks that token.

    It and `entropy`, in nats, are (positions,). `tokens` and `chances` are (positions, LIKELIEST): the
    likeliest tokens in order, among which the text's own may be.
    """

    own_chance: Floats
    entropy: Floats
    tokens: Ints
    chances: Floats

    @classmethod
    def of(cls, text: Ints, masses: Iterable[Floats]) -> "Predictions":
        """`masses` has a column for each token."""
        if not isinstance(masses, NamedMasses):
            return _summarise(text, masses)
        inputs = [masses.name, text.tolist(), LIKELIEST]
        kept: dict[str, Any] = stored(
            masses.cache, "predictions", inputs, lambda: vars(_summarise(text, masses))
        )
        return cls(**kept)


def _summarise(text: Ints, masses: Iterable[Floats]) -> Predictions:
    own_chance, entropy = np.zeros((2, len(text)))
    tokens, chances = np.zeros((len(text), LIKELIEST), np.int64), np.zeros((len(text), LIKELIEST))
    for place, row in enumerate(row for block in masses for row in block):
        own_chance[place] = row[text[place]] if text[place] < len(row) else 0
        # On a whole vocabulary, these are several times quicker than SciPy's entropy and a partition.
        entropy[place] = -(row @ np.log(row + 1e-30))
        rest = row.copy()
        for rank in range(LIKELIEST):
            tokens[place, rank] = best = rest.argmax()
            chances[place, rank], rest[best] = max(rest[best], 0), -1
    return Predictions(own_chance, entropy, tokens, chances)
