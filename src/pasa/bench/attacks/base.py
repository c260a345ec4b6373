"""What the attacks share: checking options, cutting text up, and batching."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from math import ceil
from typing import TypeVar

import numpy as np

from pasa.bench.interfaces import Sample
from pasa.errors import UsageError

T = TypeVar("T")
R = TypeVar("R")
Span = tuple[int, int]

STOP = re.compile(r"[.!?][\"')\]\u2019\u201d]*$")
ABBREVIATION = re.compile(r"\W*(?:(?:[A-Za-z]\.)+|(?:Mr|Mrs|Ms|Dr|Prof|St|Sen|Rep|Gov|Gen|No|vs)\.)")


def number(name: str, value: float, low: float = 0, high: float = 1) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise UsageError(f"the attack option {name} must be a number from {low} to {high}, not {value!r}")
    return value


def whole(name: str, value: int, low: int = 1, high: int = 1_000_000) -> int:
    if not isinstance(number(name, value, low, high), int):
        raise UsageError(f"the attack option {name} must be a whole number, not {value!r}")
    return value


def label(name: str, value: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise UsageError(f"the attack option {name} must be some text, not {value!r}")
    return value


def generator(seed: int, row: int) -> np.random.Generator:
    """Each row has its own stream, so that its edit does not depend on the texts beside it."""
    return np.random.default_rng([seed, row])


def choose(count: int, rate: float, rng: np.random.Generator) -> list[int]:
    """Exactly the share `rate` of `count` places, to the nearest one, in order."""
    return sorted(rng.permutation(count)[: round(rate * count)].tolist())


def word_spans(text: str) -> list[Span]:
    return [match.span() for match in re.finditer(r"\S+", text)]


def sentence_spans(text: str) -> list[Span]:
    """Sentences end at line breaks, and at stops that neither end an abbreviation nor precede lower case."""
    words, spans, first = word_spans(text), [], 0
    for i, (start, end) in enumerate(words):
        following = words[i + 1][0] if i + 1 < len(words) else None
        word = text[start:end]
        stopped = STOP.search(word) and not ABBREVIATION.fullmatch(word)
        if following is None or "\n" in text[end:following] or (stopped and not text[following].islower()):
            spans.append((words[first][0], end))
            first = i + 1
    return spans


def chunk_spans(text: str, words: int) -> list[Span]:
    """Runs of whole sentences, of about equal length and about `words` words at most. Longer ones are cut."""
    places = word_spans(text)
    if not places:
        return []
    ends = {end for _, end in sentence_spans(text)}
    breaks = [i + 1 for i, (_, end) in enumerate(places) if end in ends]
    count = ceil(len(places) / words)
    cuts = {0, len(places)}
    for even in (len(places) * i // count for i in range(1, count)):
        nearest = min((abs(cut - even), cut) for cut in breaks)[1]
        cuts.add(nearest if abs(nearest - even) <= words // 3 else even)
    return [(places[first][0], places[last - 1][1]) for first, last in pairwise(sorted(cuts))]


def splice(text: str, spans: Sequence[Span], pieces: Sequence[str]) -> str:
    """Put the pieces in place of the spans, which are in order. Everything between them is kept."""
    parts, done = [], 0
    for (start, end), piece in zip(spans, pieces, strict=True):
        parts += [text[done:start], piece]
        done = end
    return "".join(parts) + text[done:]


def rewrite_spans(
    samples: Sequence[Sample], cut: Callable[[str], list[Span]], rewrite: Callable[[list[str]], list[str]]
) -> list[Sample]:
    """Rewrite the pieces of all samples in one go, and put them back between the original whitespace."""
    spans = [cut(sample.text) for sample in samples]
    pieces = [sample.text[a:b] for sample, own in zip(samples, spans, strict=True) for a, b in own]
    written = iter(rewrite(pieces) if pieces else [])
    return [
        Sample(splice(sample.text, own, [next(written) for _ in own]), sample.prompt)
        for sample, own in zip(samples, spans, strict=True)
    ]


def in_batches(
    items: Sequence[T], size: int, cost: Callable[[T], int], work: Callable[[list[T]], list[R]]
) -> list[R]:
    """Work on items of like cost together, since a batch lasts as long as its longest row."""
    order = sorted(range(len(items)), key=lambda i: -cost(items[i]))
    results: dict[int, R] = {}
    for first in range(0, len(order), size):
        rows = order[first : first + size]
        results.update(zip(rows, work([items[i] for i in rows]), strict=True))
    return [results[i] for i in range(len(items))]
