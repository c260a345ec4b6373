"""Drive an engine over many prompts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pasa.errors import UsageError
from pasa.generating.engine import Completion, Engine, Sampling
from pasa.generating.prompts import Prompt

Answers = list[tuple[Prompt, Completion]]


def answer_in_batches(
    engine: Engine, prompts: Sequence[Prompt], sampling: Sampling, size: int
) -> Iterator[Answers]:
    """In input order. A prompt that the engine refuses is named, once all before it are answered."""
    for start in range(0, len(prompts), size):
        batch = prompts[start : start + size]
        try:
            completions = engine.complete([prompt.text for prompt in batch], _reseeded(sampling, batch[0]))
        except UsageError as error:
            if len(batch) == 1:
                raise UsageError(f"line {batch[0].line} (id {batch[0].id!r}): {error}") from error
            yield from answer_in_batches(engine, batch, sampling, 1)
        else:
            yield list(zip(batch, completions, strict=True))


def _reseeded(sampling: Sampling, first: Prompt) -> Sampling:
    """Under one seed for all, a prompt that stands in two batches would get the same answer twice."""
    if sampling.seed is None:
        return sampling
    return replace(sampling, seed=int(np.random.default_rng([sampling.seed, first.line]).integers(2**31)))
