"""Mask words and let T5 write others in their place."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from pasa.bench.attacks.base import (
    Span,
    choose,
    generator,
    in_batches,
    label,
    number,
    splice,
    whole,
    word_spans,
)
from pasa.bench.interfaces import Resources, Sample

DEFAULT_MODEL = "google-t5/t5-base"
# T5 was trained on about 28 sentinels a passage, and loses its place well before its hundredth.
MAX_GAPS = 16
MAX_WORDS = 120
MAX_GAP_WORDS = 8


@dataclass(frozen=True)
class Passage:
    """One input to T5. `gaps` are places in the text of sample `row`, and `sizes` their lengths in words."""

    row: int
    masked: str
    gaps: list[Span]
    sizes: list[int]


def find_gaps(text: str, words: list[Span], masked: list[int]) -> list[range]:
    """Neighbours share a sentinel, as in T5's training, unless more than a plain space parts them."""
    gaps: list[range] = []
    for i in masked:
        joined = gaps and gaps[-1].stop == i and text[words[i - 1][1] : words[i][0]] == " "
        if joined and len(gaps[-1]) < MAX_GAP_WORDS:
            gaps[-1] = range(gaps[-1].start, i + 1)
        else:
            gaps.append(range(i, i + 1))
    return gaps


def cut_passages(row: int, text: str, masked: list[int]) -> list[Passage]:
    """Share the gaps evenly among as few passages as will hold them, each cut midway between two gaps."""
    words = word_spans(text)
    gaps = find_gaps(text, words, masked)
    if not gaps:
        return []
    count = min(len(gaps), max(ceil(len(gaps) / MAX_GAPS), ceil(len(words) / MAX_WORDS)))
    groups = [gaps[len(gaps) * i // count : len(gaps) * (i + 1) // count] for i in range(count)]
    cuts = [0, *((a[-1].stop + b[0].start) // 2 for a, b in pairwise(groups)), len(words)]
    passages = []
    for group, (first, last) in zip(groups, pairwise(cuts), strict=True):
        # T5 has no token for "<", and with it a text could spell a sentinel of its own.
        shown = [text[start:end].replace("<", " ") for start, end in words[first:last]]
        for i, gap in reversed(list(enumerate(group))):
            shown[gap.start - first : gap.stop - first] = [f"<extra_id_{i}>"]
        places = [(words[gap[0]][0], words[gap[-1]][1]) for gap in group]
        passages.append(Passage(row, " ".join(shown), places, [len(gap) for gap in group]))
    return passages


class Replace:
    """Masks the share `rate` of the words, at random. No masked word is put back unless T5 guesses it."""

    def __init__(
        self,
        resources: Resources,
        model: str = DEFAULT_MODEL,
        rate: float = 0.5,
        temperature: float = 1.0,
        batch_size: int = 32,
    ) -> None:
        self.resources = resources
        self.models = (label("model", model),)
        self.rate = number("rate", rate)
        self.temperature = number("temperature", temperature, 0, 2)
        self.batch_size = whole("batch_size", batch_size)

    def pick(self, text: str, seed: int, row: int) -> list[int]:
        """Which words to mask, by their place in the text."""
        return choose(len(word_spans(text)), self.rate, generator(seed, row))

    def __call__(self, samples: Sequence[Sample], seed: int) -> list[Sample]:
        passages = [
            passage
            for row, sample in enumerate(samples)
            for passage in cut_passages(row, sample.text, self.pick(sample.text, seed, row))
        ]
        texts = [sample.text for sample in samples]
        # From the end backwards, so that a fill never moves a gap that is still open.
        for passage, fills in reversed(list(zip(passages, self._fill(passages, seed), strict=True))):
            texts[passage.row] = splice(texts[passage.row], passage.gaps, fills)
        return [Sample(text, sample.prompt) for text, sample in zip(texts, samples, strict=True)]

    def _fill(self, passages: list[Passage], seed: int) -> list[list[str]]:
        if not passages:
            return []
        from pasa.bench.attacks.generation import writing
        from pasa.bench.attacks.infill import Infiller

        with writing(self.models[0], self.resources.device, seed) as writer:
            fill = Infiller(writer, MAX_GAPS, self.temperature)
            return in_batches(
                passages,
                self.batch_size,
                lambda passage: len(passage.gaps),
                lambda batch: fill([p.masked for p in batch], [[2 * n + 3 for n in p.sizes] for p in batch]),
            )


class Rarest(Replace):
    """Masks the rarest words, which carry most of a mark's evidence."""

    def __init__(
        self,
        resources: Resources,
        model: str = DEFAULT_MODEL,
        rate: float = 0.1,
        temperature: float = 1.0,
        batch_size: int = 32,
    ) -> None:
        super().__init__(resources, model, rate, temperature, batch_size)

    def pick(self, text: str, seed: int, row: int) -> list[int]:
        """A word's rarity is the summed surprisal of its tokens, punctuation aside."""
        starts = [start for start, _ in word_spans(text)]
        rarity = np.zeros(len(starts))
        encoding = self.resources.tokenizer.encode(text, add_special_tokens=False)
        for token, (start, end) in zip(encoding.ids, encoding.offsets, strict=True):
            if any(character.isalnum() for character in text[start:end]):
                share = max(float(self.resources.frequency[token]), 1e-12)
                rarity[bisect_right(starts, end - 1) - 1] -= np.log(share)
        return sorted(np.argsort(-rarity, kind="stable")[: round(self.rate * len(starts))].tolist())
