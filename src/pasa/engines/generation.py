"""Prompts in, completions out, with transformers."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

import torch
from transformers import TextStreamer

from pasa import models
from pasa.engines.sampling import Completion, Sampling
from pasa.engines.transformers import Watermark
from pasa.errors import UsageError


class TransformersEngine:
    """With `watermark` set to None, it samples plainly under the very same settings."""

    def __init__(
        self, model: str, watermark: Watermark | None, device: str | None = None, dtype: Any = None
    ) -> None:
        self.watermark = watermark
        self.tokenizer = models.load_tokenizer(model)
        self.model = models.load_language_model(model, models.pick_device(device), dtype)

    def complete(
        self, prompts: Sequence[str], sampling: Sampling, on_text: Callable[[str], None] | None = None
    ) -> list[Completion]:
        if not prompts:
            return []
        rows = [self._encode(prompt, sampling) for prompt in prompts]
        inputs = self.tokenizer.pad({"input_ids": rows}, return_tensors="pt").to(self.model.device)
        torch.manual_seed(secrets.randbits(62) if sampling.seed is None else sampling.seed)
        cuts = {"temperature": sampling.temperature, "top_k": sampling.top_k, "top_p": sampling.top_p}
        output = self.model.generate(
            **inputs,
            **(cuts if sampling.temperature else {}),
            do_sample=sampling.temperature > 0,
            num_beams=1,
            num_return_sequences=1,
            return_dict_in_generate=False,
            min_new_tokens=sampling.min_new_tokens,
            max_new_tokens=sampling.max_new_tokens,
            pad_token_id=self.tokenizer.pad_token_id,
            watermarking_config=self.watermark,
            streamer=on_text and _Streamer(self.tokenizer, on_text),
        )
        special = set(self.tokenizer.all_special_ids)
        evidence = [None] * len(rows) if self.watermark is None else self.watermark.evidence
        return [
            Completion(self.tokenizer.decode(ids, **_DECODING), sum(i not in special for i in ids), nats)
            for ids, nats in zip(output[:, inputs["input_ids"].shape[1] :].tolist(), evidence, strict=True)
        ]

    def _encode(self, prompt: str, sampling: Sampling) -> list[int]:
        templated = not sampling.raw and self.tokenizer.chat_template is not None
        prompt = prompt.encode(errors="replace").decode()
        if templated:
            messages = [{"role": "user", "content": prompt}]
            prompt = self.tokenizer.apply_chat_template(messages, add_generation_prompt=True, tokenize=False)
        ids = self.tokenizer(prompt, add_special_tokens=not templated)["input_ids"]
        limit = models.context_length(self.model)
        if limit is not None and len(ids) + sampling.max_new_tokens > limit:
            raise UsageError(
                f"a prompt of {len(ids)} tokens and {sampling.max_new_tokens} new ones exceed the model's "
                f"context of {limit}: shorten the prompt or lower max-new-tokens"
            )
        return ids or [models.start_token(self.tokenizer)]


_DECODING = {"skip_special_tokens": True, "clean_up_tokenization_spaces": False}


class _Streamer(TextStreamer):
    def __init__(self, tokenizer: Any, on_text: Callable[[str], None]) -> None:
        super().__init__(tokenizer, skip_prompt=True, **_DECODING)
        self._on_text = on_text

    def on_finalized_text(self, text: str, stream_end: bool = False) -> None:
        self._on_text(text)
