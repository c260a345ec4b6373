"""What the attacks share: checking options, cutting text up, and batching."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from pasa.errors import UsageError

T = TypeVar("T")
R = TypeVar("R")
Span = tuple[int, int]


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


def splice(text: str, spans: Sequence[Span], pieces: Sequence[str]) -> str:
    """Put the pieces in place of the spans, which are in order. Everything between them is kept."""
    parts, done = [], 0
    for (start, end), piece in zip(spans, pieces, strict=True):
        parts += [text[done:start], piece]
        done = end
    return "".join(parts) + text[done:]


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
