"""What a surrogate expected at each position of a text."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pasa.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Rivals:
    """`own_chance` is (positions,): the probability of the text's token, or 0 if the surrogate lacks it.

    `tokens` and `chances` are (positions, count): the likeliest tokens in order, among which it may be.
    """

    own_chance: Floats
    tokens: Ints
    chances: Floats

    @classmethod
    def of(cls, text: Ints, masses: Iterable[Floats], count: int) -> "Rivals":
        own_chance = np.zeros(len(text))
        tokens, chances = np.zeros((len(text), count), np.int64), np.zeros((len(text), count))
        for place, row in enumerate(row for block in masses for row in block):
            own_chance[place] = row[text[place]] if text[place] < len(row) else 0
            # For so few, taking the largest again and again is quicker than a partition of the vocabulary.
            rest = row.copy()
            for rank in range(count):
                tokens[place, rank] = best = rest.argmax()
                chances[place, rank], rest[best] = max(rest[best], 0), -1
        return cls(own_chance, tokens, chances)
