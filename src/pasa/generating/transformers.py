"""Prompts in, completions out, with transformers."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from transformers import TextStreamer

from pasa import models
from pasa.engines.transformers import Watermark
from pasa.generating.engine import Completion, Sampling, encode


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
        rows = [
            encode(self.tokenizer, prompt, sampling, models.context_length(self.model)) for prompt in prompts
        ]
        inputs = self.tokenizer.pad({"input_ids": rows}, return_tensors="pt").to(self.model.device)
        torch.manual_seed(sampling.fixed_seed())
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


_DECODING = {"skip_special_tokens": True, "clean_up_tokenization_spaces": False}


class _Streamer(TextStreamer):
    def __init__(self, tokenizer: Any, on_text: Callable[[str], None]) -> None:
        super().__init__(tokenizer, skip_prompt=True, **_DECODING)
        self._on_text = on_text

    def on_finalized_text(self, text: str, stream_end: bool = False) -> None:
        self._on_text(text)
