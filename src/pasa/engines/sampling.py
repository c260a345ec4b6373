"""What every engine shares: sampling settings, completions, and the step from logits to candidates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.errors import MarkingError, UsageError

# Below this many nats, an unedited response is often missed at the default false-alarm rate.
WEAK_EVIDENCE = 50.0


@dataclass(frozen=True)
class Sampling:
    """`top_k=0` is no cut. `raw` skips the chat template."""

    max_new_tokens: int = 300
    min_new_tokens: int = 0
    temperature: float = 1.0
    top_k: int = 0
    top_p: float = 1.0
    raw: bool = False
    seed: int | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.min_new_tokens <= self.max_new_tokens or self.max_new_tokens < 1:
            raise UsageError("max-new-tokens must be at least 1, and min-new-tokens from 0 up to it")
        if not (math.isfinite(self.temperature) and self.temperature >= 0):
            raise UsageError(f"the temperature must be a positive number, not {self.temperature}")
        if self.top_k < 0 or not 0 < self.top_p <= 1:
            raise UsageError("top-k must be 0 (no cut) or more, and top-p above 0 and at most 1")
        if self.seed is not None and not 0 <= self.seed < 2**64:
            raise UsageError(f"the seed must be a whole number from 0 to 2**64 - 1, not {self.seed}")

    @property
    def greedy(self) -> bool:
        return why_unmarkable(self.temperature, self.top_k, self.top_p) is not None


@dataclass(frozen=True)
class Completion:
    """`evidence` is in nats, and None for unmarked text."""

    text: str
    tokens: int
    evidence: float | None


class Engine(Protocol):
    """What `pasa generate` drives."""

    def complete(
        self, prompts: Sequence[str], sampling: Sampling, on_text: Callable[[str], None] | None = None
    ) -> list[Completion]:
        """`on_text` receives the pieces of a single prompt's answer as they are made."""


def why_unmarkable(temperature: float, top_k: int = 0, top_p: float = 1.0, min_p: float = 0.0) -> str | None:
    """The reason, if these settings leave the sampler no choice to hide a mark in."""
    for useless, setting, cure in (
        (temperature < 0.05, "greedy decoding", "sample at a temperature of 0.5 or more"),
        (top_k == 1, "top_k=1", "raise top_k or switch it off"),
        (top_p < 0.05, f"top_p={top_p:g}", "raise top_p"),
        (min_p > 0.95, f"min_p={min_p:g}", "lower min_p"),
    ):
        if useless:
            return f"{setting} leaves no choice of token, so it cannot carry a mark: {cure}"
    return None


def candidates(logits: Floats, tokens: Ints | None = None) -> tuple[Ints, Floats]:
    """The possible tokens and their probabilities. `tokens` names the logits, if not by place."""
    alive = np.flatnonzero(logits != -np.inf)
    values = logits if len(alive) == len(logits) else logits[alive]
    top = values.max(initial=-np.inf)
    if not np.isfinite(top):
        cause = "NaN or infinite logits" if len(alive) else "no possible token"
        raise MarkingError(f"the model gave {cause}: check its precision and the other logits processors")
    probabilities = np.exp(values - top).astype(np.float64)
    probabilities /= probabilities.sum()
    return (alive if tokens is None else tokens[alive]), probabilities
