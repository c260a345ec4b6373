"""AWTI's measurement model, which reads a response as it grows. Importing this imports torch."""

from collections.abc import Callable, Sequence
from typing import Any

import torch

from pasa import models
from pasa.bench.interfaces import Resources
from pasa.core.arrays import Floats


class MeasuringModel:
    def __init__(self, resources: Resources) -> None:
        tokenizer = models.load_tokenizer(resources.surrogate)
        models.require_same_vocabulary(resources.tokenizer, resources.surrogate, tokenizer)
        self._device = models.pick_device(resources.device)
        self._model = models.load_language_model(resources.surrogate, self._device)
        self._start = models.start_token(tokenizer)
        self._known = self._model.get_input_embeddings().num_embeddings
        self._window = models.context_length(self._model) or 1024

    def follower(self) -> Callable[[Sequence[int]], Floats]:
        """A function from one response's history to the next token's distribution, with its own cache."""
        seen: list[int] = []
        state: dict[str, Any] = {}

        @torch.inference_mode()
        def distribution(history: Sequence[int]) -> Floats:
            nonlocal seen, state
            tokens = [self._start, *(token if token < self._known else self._start for token in history)]
            tokens = tokens[-self._window :]
            if tokens[:-1] != seen:
                seen, state = [], {}
            unseen = torch.tensor([tokens[len(seen) :]], device=self._device)
            output = self._model(unseen, use_cache=True, **state)
            kind = "cache" if "cache" in output else "past_key_values"
            seen, state = tokens, {kind: output[kind]}
            return output.logits[0, -1].float().softmax(-1).cpu().numpy()

        return distribution
