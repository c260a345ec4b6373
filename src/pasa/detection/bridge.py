"""Let a surrogate with another tokenizer forecast a profile's tokens.

The surrogate reads the same text in its own tokens. Each of those stands for the profile's token that it
begins with. Say that the profile spells " light" "house", and the surrogate " lighthouse". The forecast for
" light" is then the surrogate's, in which " lighthouse" counts for " light", and "house" is taken as certain.
A poor forecast costs power, and never validity.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from tokenizers import Tokenizer

from pasa.core.arrays import Bools, Floats, Ints
from pasa.profiles.tokenizer import for_whole_texts
from pasa.profiles.vocabulary import TokenSpeller

_BLOCK_ROWS = 96


@dataclass(frozen=True)
class Crossing:
    """One text in both vocabularies.

    For each of the profile's `tokens`, `rows` has the place in `own_tokens` that holds its start.
    `aligned` says whether the two start together.
    """

    tokens: Ints
    own_tokens: Ints
    rows: Ints
    aligned: Bools


class Bridge:
    def __init__(self, profiles: Tokenizer, own: Tokenizer) -> None:
        self._profiles, self._own = profiles, for_whole_texts(own)
        texts = TokenSpeller(self._own).texts(range(max(own.get_vocab().values()) + 1))
        # Special tokens have no text. They go to the last id, which is as rare as any.
        self._first_tokens = np.array([ids[0] if ids else -1 for ids in TokenSpeller(profiles).tokens(texts)])

    def own_groups(self, groups: Ints) -> Ints:
        """The group of each of the surrogate's tokens, from that of each of the profile's."""
        return groups[self._first_tokens]

    def cross(self, tokens: Ints) -> Crossing:
        text = self._profiles.decode(tokens.tolist(), skip_special_tokens=False)
        theirs, own = (side.encode(text, add_special_tokens=False) for side in (self._profiles, self._own))
        # A token starts where the last one ends. Its own start would leave out a space, for some tokenizers.
        starts = np.array([0, *(end for _, end in theirs.offsets)]).take(np.arange(len(tokens)), mode="clip")
        own_starts = np.array([0, *(end for _, end in own.offsets[:-1])])
        rows = own_starts.searchsorted(starts, side="right") - 1
        own_tokens = np.array(own.ids or [0][: len(tokens)], np.int64)
        return Crossing(tokens, own_tokens, rows, own_starts[rows] == starts)

    def carry_back(self, crossing: Crossing, blocks: Iterable[Floats], groups: Ints) -> Iterator[Floats]:
        """From blocks with a row for each of the surrogate's tokens, to rows for the profile's."""
        wanted, forecast = groups[crossing.tokens], groups[self._first_tokens[crossing.own_tokens]]
        first_row = 0
        for block in blocks:
            low, high = crossing.rows.searchsorted([first_row, first_row + len(block)])
            for start in range(low, high, _BLOCK_ROWS):
                part = slice(start, min(start + _BLOCK_ROWS, high))
                rows, aligned = crossing.rows[part], crossing.aligned[part]
                masses, each = block[rows - first_row] * aligned[:, None], np.arange(len(rows))
                # The surrogate may have only the word's first piece, and that stands for the whole word.
                moved = np.where(aligned, masses[each, forecast[rows]], 1)
                masses[each, forecast[rows]] = 0
                masses[each, wanted[part]] += moved
                yield masses
            first_row += len(block)
