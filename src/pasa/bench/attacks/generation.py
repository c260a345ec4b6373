"""Loading and sampling the models that edit text. Importing this imports torch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import torch
import transformers

from pasa import models
from pasa.errors import ModelError

TOP_K = 50


@dataclass(frozen=True)
class DrawFromTop:
    """Top-k sampling as the last logits processor of a greedy search.

    transformers draws noise for the whole vocabulary, which on a CPU costs as much as t5-base's decoder.
    """

    temperature: float

    def __call__(self, ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        best, tokens = scores.topk(min(TOP_K, scores.shape[1]))
        drawn = torch.multinomial((best / self.temperature).softmax(-1), 1)
        return scores.scatter_(1, tokens.gather(1, drawn), torch.inf)


@dataclass(frozen=True)
class Writer:
    """An encoder-decoder or causal model, with its tokenizer."""

    model: Any
    tokenizer: Any

    def generate(
        self, rows: list[list[int]], temperature: float, processors: Sequence[Any] = (), **settings: Any
    ) -> list[list[int]]:
        """The new tokens of each row. At temperature 0 it is greedy, unless `settings` ask for sampling."""
        causal = not self.model.config.is_encoder_decoder
        batch = self.tokenizer.pad(
            {"input_ids": rows}, padding_side="left" if causal else "right", return_tensors="pt"
        ).to(self.model.device)
        output = self.model.generate(
            **batch,
            **({"do_sample": False, "num_beams": 1, "pad_token_id": self.tokenizer.pad_token_id} | settings),
            logits_processor=[*processors, DrawFromTop(temperature)] if temperature else list(processors),
        )
        return output[:, batch["input_ids"].shape[1] if causal else 1 :].tolist()

    def ask(self, instruction: str, text: str, opening: str = "") -> list[int]:
        """A request in the form that this kind of model expects. A chat reply starts with `opening`."""
        if self.model.config.is_encoder_decoder:
            return self.tokenizer(f"{instruction} {text}".strip())["input_ids"]
        if not self.tokenizer.chat_template:
            return self.tokenizer(f"{instruction}\n\nText: {text}\n\nResult:")["input_ids"]
        turns = [{"role": "user", "content": f"{instruction}\n\n{text}"}]
        request = self.tokenizer.apply_chat_template(
            turns, tokenize=False, add_generation_prompt=True, enable_thinking=False
        )
        if not opening.endswith("\n"):
            return self.tokenizer(request + opening, add_special_tokens=False)["input_ids"]
        # Line breaks must be tokenised as they are before a word. Left last, they can merge into a token
        # that the model has seen only before digits, and it then writes a numbered list.
        return self.tokenizer(request + opening + "A", add_special_tokens=False)["input_ids"][:-1]

    def answer(
        self, instruction: str, texts: list[str], temperature: float, growth: float, opening: str = ""
    ) -> list[str]:
        """One batch of replies, none more than `growth` times as long as the longest text.

        A text goes in as one line and its reply ends with its line, which cuts off a model's closing remarks.
        """
        texts = [" ".join(text.split()) for text in texts]
        longest = max(map(self.length, texts))
        rows = [self.ask(instruction, text, opening) for text in texts]
        budget = ceil(growth * longest) + 8
        room = models.context_length(self.model)
        needed = max if self.model.config.is_encoder_decoder else sum
        if room and needed((max(map(len, rows)), budget)) > room:
            raise ModelError(
                f"{self.model.name_or_path!r} reads {room} tokens, too few for a passage of {longest} "
                "and its rewrite: name another model, or use shorter passages"
            )
        replies = self.generate(
            rows, temperature, max_new_tokens=budget, min_new_tokens=1, eos_token_id=self.stops
        )
        return [self.decode(reply).partition("\n")[0] for reply in replies]

    @cached_property
    def stops(self) -> list[int]:
        """The model's own end tokens, and every token that breaks a line."""
        pieces = self.tokenizer.batch_decode([[i] for i in range(len(self.tokenizer))])
        own = self.model.generation_config.eos_token_id
        ends = {self.tokenizer.eos_token_id, *(own if isinstance(own, list) else [own])} - {None}
        return sorted(ends | {i for i, piece in enumerate(pieces) if "\n" in piece})

    def length(self, text: str) -> int:
        return len(self.tokenizer(text)["input_ids"])

    def decode(self, ids: list[int]) -> str:
        return self.tokenizer.decode(ids, skip_special_tokens=True).strip()


@contextmanager
def writing(name: str, device: str | None, seed: int, tokenizer: str | None = None) -> Iterator[Writer]:
    """A seeded model for one call. It is not kept, as a suite's models would not fit in memory together."""
    place = models.pick_device(device)
    with models.loading(name):
        paired = transformers.AutoConfig.from_pretrained(name).is_encoder_decoder
        kind = transformers.AutoModelForSeq2SeqLM if paired else transformers.AutoModelForCausalLM
        # The fused CPU kernel is slow for one query at a time.
        attention = "eager" if place.type == "cpu" else None
        model = kind.from_pretrained(name, dtype=models.quick_dtype(place), attn_implementation=attention)
        model = model.to(place).eval()
    # Marian's tokenizer has no tokenizer.json form, which models.load_tokenizer insists on.
    with models.loading(tokenizer or name):
        writer = Writer(model, transformers.AutoTokenizer.from_pretrained(tokenizer or name))
    if writer.tokenizer.pad_token is None:
        writer.tokenizer.pad_token = writer.tokenizer.eos_token
    with torch.random.fork_rng([place] if place.type == "cuda" else []), torch.inference_mode():
        torch.manual_seed(seed)
        yield writer
