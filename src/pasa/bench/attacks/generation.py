"""Loading and sampling the models that edit text. Importing this imports torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
import transformers

from pasa import models


@dataclass(frozen=True)
class Writer:
    """An encoder-decoder or causal model, with its tokenizer."""

    model: Any
    tokenizer: Any

    def generate(self, rows: list[list[int]], temperature: float, **settings: Any) -> list[list[int]]:
        """The new tokens of each row. Temperature 0 is greedy."""
        causal = not self.model.config.is_encoder_decoder
        batch = self.tokenizer.pad(
            {"input_ids": rows}, padding_side="left" if causal else "right", return_tensors="pt"
        ).to(self.model.device)
        sampling = {"temperature": float(temperature), "top_k": 50, "top_p": 1.0} if temperature else {}
        common = {"do_sample": bool(temperature), "num_beams": 1, "pad_token_id": self.tokenizer.pad_token_id}
        output = self.model.generate(**batch, **(common | sampling | settings))
        return output[:, batch["input_ids"].shape[1] if causal else 1 :].tolist()

    def decode(self, ids: list[int]) -> str:
        return self.tokenizer.decode(ids, skip_special_tokens=True).strip()


@contextmanager
def writing(name: str, device: str | None, seed: int, tokenizer: str | None = None) -> Iterator[Writer]:
    """A seeded model for one call. It is not kept, as a suite's models would not fit in memory together."""
    place = models.pick_device(device)
    with models.loading(name):
        paired = transformers.AutoConfig.from_pretrained(name).is_encoder_decoder
        kind = transformers.AutoModelForSeq2SeqLM if paired else transformers.AutoModelForCausalLM
        model = kind.from_pretrained(name, dtype=models.quick_dtype(place)).to(place).eval()
    writer = Writer(model, models.load_tokenizer(tokenizer or name))
    with torch.random.fork_rng([place] if place.type == "cuda" else []), torch.inference_mode():
        torch.manual_seed(seed)
        yield writer
