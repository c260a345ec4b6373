"""What SIR and AWTI share: the meaning of the text so far turns half of a few hundred slots green.

The key deals the tokens into the slots, independently and uniformly. The slots' colours need no key, so
each distinct token's score has a known law, and their sum has an exact p-value for any text and network.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pasa.bench.baselines import noise, settings
from pasa.bench.baselines.store import stored
from pasa.bench.baselines.tails import log_sum_tail
from pasa.bench.interfaces import Resources
from pasa.core.arrays import Bools, Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.protocol import Score

EMBEDDER = "sentence-transformers/all-MiniLM-L6-v2"

# Sentence embedders cut their input at about this length, so a longer prefix would tell them nothing new.
_LONGEST_PREFIX = 384
_NO_CONTEXT = np.zeros(3, np.uint32)


@dataclass(frozen=True)
class SlotReading:
    """`greens[i, s]` is how many of the `counts[i]` uses of `tokens[i]` are green if it lies in slot s."""

    tokens: Ints
    counts: Ints
    greens: Ints


class Palette:
    """Colours for "sir" or "awti": fixed before `opening`, then renewed every `refresh` tokens."""

    def __init__(
        self, resources: Resources, kind: str, slots: int, embedder: str, refresh: int, opening: int
    ) -> None:
        settings.whole("refresh", refresh, 1, _LONGEST_PREFIX)
        settings.whole("opening", opening, 1, _LONGEST_PREFIX)
        settings.model("embedder", embedder)
        self.embedder, self.opening = embedder, opening
        self._resources, self._kind, self._slots, self._refresh = resources, kind, slots, refresh
        self._opening_colours = np.arange(slots) % 2 == 0
        # Room for the current prefix of every response in a batch.
        self._colours_after = lru_cache(maxsize=1024)(lambda prefix: self._colours([prefix])[0])

    def prepare(self) -> None:
        _ = self._layers

    def green(self, key: Key, history: Sequence[int], tokens: Ints) -> Bools:
        cut = self._cut(len(history))
        colours = self._colours_after(tuple(history[:cut])) if cut else self._opening_colours
        return colours.take(self._slot_of(key, tokens))

    def read(self, tokens: Ints, positions: Ints) -> SlotReading:
        """Only the tokens at `positions` count."""
        tokens = np.asarray(tokens, np.int64)
        cuts, cut_index = np.unique([0, *map(self._cut, positions.tolist())], return_inverse=True)
        colours = np.vstack([self._opening_colours, *self._colours([tokens[:c].tolist() for c in cuts[1:]])])
        distinct, index, counts = np.unique(tokens[positions], return_inverse=True, return_counts=True)
        greens = np.zeros((len(distinct), self._slots), np.int32)
        np.add.at(greens, index, colours[cut_index[1:]].astype(np.int32))
        return SlotReading(distinct, counts, greens)

    def score(self, reading: SlotReading, key: Key) -> Score:
        """The statistic is the papers' green share. The p-value damps a repeated token, whose uses agree."""
        if not len(reading.tokens):
            return Score(0.0, 0.5)
        cells = np.arange(len(reading.tokens)), self._slot_of(key, reading.tokens)
        points = np.round(4 * reading.greens / reading.counts[:, None] ** 0.75).astype(np.int64)
        tallies = (np.unique(row, return_counts=True) for row in points)
        laws = ((values, ways / self._slots) for values, ways in tallies)
        share = float(reading.greens[cells].sum() / reading.counts.sum())
        return Score(log_sum_tail(laws, int(points[cells].sum())), share)

    def _cut(self, position: int) -> int:
        """How many tokens decide the colours at this position."""
        since = min(position, _LONGEST_PREFIX) - self.opening
        return 0 if since < 0 else self.opening + since - since % self._refresh

    def _slot_of(self, key: Key, tokens: Ints) -> noise.Words:
        return noise.keyed_words(key, f"baseline/{self._kind}", _NO_CONTEXT, tokens) % self._slots

    def _colours(self, prefixes: Sequence[Sequence[int]]) -> Bools:
        if not prefixes:
            return np.zeros((0, self._slots), bool)
        from pasa.bench.baselines import networks

        texts = [self._resources.tokenizer.decode(list(prefix)) for prefix in prefixes]
        outputs = networks.apply(self._layers, networks.embed(self.embedder, self._resources.device, texts))
        return outputs > 0

    @cached_property
    def _layers(self) -> dict[str, Floats]:
        from pasa.bench.baselines import networks

        resources, corpus = self._resources, list(self._resources.corpus)
        return stored(
            resources.cache,
            self._kind,
            [self.embedder, self._slots, corpus],
            lambda: networks.train(self._kind, self._slots, self.embedder, resources.device, corpus),
        )
