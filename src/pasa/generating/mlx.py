"""Prompts in, completions out, with mlx-lm."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mlx.core as mx
import mlx_lm
from mlx_lm.sample_utils import make_sampler

from pasa.engines.mlx import Watermark
from pasa.errors import ModelError, first_line
from pasa.generating.engine import Completion, Sampling, encode


class MlxEngine:
    """With `watermark` set to None, it samples plainly under the very same settings."""

    def __init__(self, model: str, watermark: Watermark | None) -> None:
        self._watermark = watermark
        try:
            loaded: Any = mlx_lm.load(model, return_config=True)
        except Exception as error:
            raise ModelError(
                f"cannot load {model!r}: give the hub name or folder of a model that mlx-lm knows "
                f"({first_line(error)})"
            ) from error
        self._model, self._tokenizer, config = loaded
        self._context = config.get("text_config", config).get("max_position_embeddings")

    def complete(
        self, prompts: Sequence[str], sampling: Sampling, on_text: Callable[[str], None] | None = None
    ) -> list[Completion]:
        rows = [encode(self._tokenizer, prompt, sampling, self._context) for prompt in prompts]
        mx.random.seed(sampling.fixed_seed())
        completions = []
        for row in rows:
            text, tokens = "", 0
            for piece in self._stream(row, sampling):
                text, tokens = text + piece.text, tokens + (piece.finish_reason != "stop")
                if on_text:
                    on_text(piece.text)
            completions.append(
                Completion(text, tokens, self._watermark.evidence if self._watermark else None)
            )
        return completions

    def _stream(self, prompt: list[int], sampling: Sampling) -> Iterator[Any]:
        def hold_open(so_far: mx.array, logits: mx.array) -> mx.array:
            if so_far.size - len(prompt) < sampling.min_new_tokens:
                logits[:, mx.array(list(self._tokenizer.eos_token_ids))] = -mx.inf
            return logits

        options: dict[str, Any] = {"max_tokens": sampling.max_new_tokens, "logits_processors": [hold_open]}
        cuts: dict[str, Any] = {
            "temp": sampling.temperature,
            "top_k": sampling.top_k,
            "top_p": sampling.top_p,
        }
        if self._watermark:
            return self._watermark.stream_generate(self._model, self._tokenizer, prompt, **options, **cuts)
        return mlx_lm.stream_generate(
            self._model, self._tokenizer, prompt, **options, sampler=make_sampler(**cuts)
        )
