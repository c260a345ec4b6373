"""What `pasa generate` asks of an engine, and what it gets back."""

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from pasa.errors import UsageError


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

    def require_room(self, prompt: int, context: int | None) -> None:
        """Both are lengths in tokens. A model with no stated `context` takes any prompt."""
        if context is not None and prompt + self.max_new_tokens > context:
            raise UsageError(
                f"a prompt of {prompt} tokens and {self.max_new_tokens} new ones exceed the model's "
                f"context of {context}: shorten the prompt or lower max-new-tokens"
            )

    def fixed_seed(self) -> int:
        """Without one, an engine may start every process from the same default."""
        return secrets.randbits(62) if self.seed is None else self.seed


@dataclass(frozen=True)
class Completion:
    """`evidence` is in nats, and None for unmarked text."""

    text: str
    tokens: int
    evidence: float | None


class Engine(Protocol):
    """An engine with a loaded model, which marks or does not."""

    def complete(
        self, prompts: Sequence[str], sampling: Sampling, on_text: Callable[[str], None] | None = None
    ) -> list[Completion]:
        """`on_text` receives the pieces of a single prompt's answer as they are made."""


def encode(tokenizer: Any, prompt: str, sampling: Sampling, context: int | None) -> list[int]:
    """A prompt's ids under a transformers tokenizer. An empty one becomes the start of a document."""
    templated = not sampling.raw and tokenizer.chat_template is not None
    prompt = prompt.encode(errors="replace").decode()
    if templated:
        messages = [{"role": "user", "content": prompt}]
        prompt = tokenizer.apply_chat_template(messages, add_generation_prompt=True, tokenize=False)
    ids = tokenizer.encode(prompt, add_special_tokens=not templated)
    sampling.require_room(len(ids), context)
    return ids or [next(i for i in (tokenizer.bos_token_id, tokenizer.eos_token_id, 0) if i is not None)]
