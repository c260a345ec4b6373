"""The numbers from which the network judges a clock. They come from the text alone, and never from the key.

That is what keeps the p-value exact, whatever the network makes of them. The weights are fitted to these
columns in this order, so a change here needs a new fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.schemes.layered.forecast import Forecast
from pasa.schemes.layered.lexicon import FREQUENCY, FROM_ORIGINAL, TRAITS, Lookup

# Tokens. Uses of a word that lie further apart count as unrelated, and later positions as all alike.
_FAR = 256
_LOG_DISTANCE = np.log(np.arange(_FAR + 1, dtype=np.float32) + 3)
# Tokens on each side, over which a text's style is averaged. It hints at how heavily the text was edited.
_SURROUNDINGS = 64
_LAST_USE, _USE_BEFORE, _NEXT_USE, _NEXT_PAIR, _PAIR = range(TRAITS, TRAITS + 5)
_MODEL_FREE_COLUMNS = _PAIR + 2
# Among a clock's model-free features, the log frequency of its token's cluster.
OWN_FREQUENCY = _MODEL_FREE_COLUMNS + FREQUENCY
_STYLE = [FREQUENCY, FROM_ORIGINAL, _LAST_USE, _NEXT_PAIR, _PAIR]
# Nats. Anything rarer is as good as impossible.
_MOST_SURPRISE = 12
# Samplers seldom go past so many candidates.
_USUAL_CUT = 20


@dataclass(frozen=True)
class TextFeatures:
    """`padded` has a row for each token, between two rows of zeros. `style` is (tokens, a few).

    `exposures` is (tokens, 2 layers, columns), and has no columns without a surrogate.
    """

    padded: Floats
    style: Floats
    exposures: Floats

    def of_tokens(self, positions: Ints, layers: Ints) -> Floats:
        """(clocks, features) for the clocks that chose these tokens: layer 0 is meaning, and 1 wording."""
        around = self._triples[positions]  # `take` would first copy the whole view
        rest = [self.style.take(positions, axis=0), layers[:, None], self.exposures[positions, layers]]
        return np.concatenate([around, *rest], axis=1, dtype=np.float32)

    def at(self, positions: Ints) -> Floats:
        """(positions, features): each one's own row, and the style there."""
        return np.concatenate([self.padded[positions + 1], self.style[positions]], axis=1)

    @cached_property
    def _triples(self) -> Floats:
        """A view, in which each token's row has those of its two neighbours on either side."""
        rows, width = self.padded.shape
        return np.ndarray((rows - 2, 3 * width), np.float32, self.padded, strides=self.padded.strides)


def model_free(lookup: Lookup, tokens: Ints, last_cluster: Ints, last_pair: Ints) -> TextFeatures:
    """`last_cluster` and `last_pair` are the previous uses of each token's cluster and pair, or -1."""
    count, words = len(tokens), lookup.words(tokens)
    padded, places = np.zeros((count + 2, _MODEL_FREE_COLUMNS), np.float32), np.arange(count)
    rows = padded[1:-1]
    rows[:, :TRAITS] = lookup.traits(tokens)
    rows[1:, _PAIR:] = lookup.lexicon.of_pairs(words[:-1], words[1:])

    # Distances in tokens. The last column takes whatever is read or written at "position -1".
    distances = np.full((4, count + 1), _FAR)
    back, further_back, ahead, pair_ahead = distances
    back[:-1] = np.where(last_cluster < 0, _FAR, places - last_cluster)
    further_back[:-1] = back[:-1] + back[last_cluster]
    ahead[last_cluster], pair_ahead[last_pair] = back[:-1], places - last_pair
    rows[:, _LAST_USE:_PAIR] = _LOG_DISTANCE.take(distances[:, :-1].T, mode="clip")

    style = np.empty((count, len(_STYLE) + 1), np.float32)
    style[:, 0], style[:, 1:] = (
        _LOG_DISTANCE.take(places, mode="clip"),
        _averaged(rows[:, _STYLE], _SURROUNDINGS),
    )
    return TextFeatures(padded, style, np.zeros((count, 2, 0), np.float32))


def with_forecast(plain: TextFeatures, expected: Forecast, substitutes: Floats) -> TextFeatures:
    """`substitutes` is, for each token, how likely it is that another word stood there before a rewrite."""
    rivals, chance, count = expected.rivals, expected.chance, len(expected.chance)
    surprise = np.minimum(-np.log(chance + 1e-9), _MOST_SURPRISE)
    rank = np.bincount(rivals.positions, rivals.mass > chance[rivals.positions], count)
    entropy = np.bincount(rivals.positions, -rivals.mass * np.log(rivals.mass), count)
    doubt = np.log(1.01 - np.minimum(chance, 1))
    own = [surprise, np.log1p(rank), entropy, doubt, np.log(expected.sharp_total), np.log(substitutes + 1e-6)]
    broad = _averaged(np.column_stack([surprise, entropy, rank > _USUAL_CUT]), _SURROUNDINGS)
    return TextFeatures(
        padded=np.concatenate(
            [plain.padded, np.pad(np.column_stack(own), [(1, 1), (0, 0)])], 1, dtype=np.float32
        ),
        style=np.concatenate([plain.style, broad, _averaged(surprise[:, None], 4)], axis=1, dtype=np.float32),
        exposures=np.log(expected.exposures + 1e-6).astype(np.float32),
    )


def _averaged(columns: Floats, reach: int) -> Floats:
    """Each row becomes the mean of the rows within `reach` of it."""
    count, span = len(columns), 2 * reach + 1
    # (columns + 1, rows), so that each running sum is contiguous. The last one counts the rows.
    sums = np.zeros((columns.shape[1] + 1, count + span), np.float32)
    inside = sums[:, reach + 1 : reach + 1 + count]
    inside[:-1], inside[-1] = columns.T, 1
    sums = sums.cumsum(axis=1)
    within = sums[:, span:] - sums[:, :count]
    return (within[:-1] / within[-1]).T
