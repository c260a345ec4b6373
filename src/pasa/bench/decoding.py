"""Batched generation in which every row has its own marker. The unmarked control takes the same path."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import torch
import transformers
from transformers.cache_utils import DynamicLayer
from transformers.integrations.sdpa_attention import sdpa_attention_forward
from transformers.masking_utils import sdpa_mask

from pasa import models
from pasa.bench.suite import Rig
from pasa.core.arrays import Floats, Ints, draw
from pasa.detection.surrogate import centre_logits
from pasa.engines.transformers import MarkingProcessor
from pasa.errors import UsageError
from pasa.schemes.marking import fresh_noise
from pasa.schemes.protocol import Marker

_ATTENTION = "pasa_bench_sdpa"
# Capped logits stay within this, and only uncapped ones may be shifted.
_FAR_OFF_CENTRE = 30


class PlainMarker:
    """Samples from the model's distribution and leaves no mark."""

    evidence = 0.0

    def __init__(self, nonce: int) -> None:
        self._nonce = nonce

    def choose(self, history: Sequence[int], tokens: Ints, probabilities: Floats) -> int:
        return int(tokens[draw(probabilities, fresh_noise(self._nonce, 0, len(history)).random())])


@torch.no_grad()
def load_quick(name: str, device: str | None) -> tuple[Any, Any]:
    """A tokenizer and its model, in the device's quickest precision."""
    place, tokenizer = models.pick_device(device), models.load_tokenizer(name)
    model = models.load_language_model(name, place, models.quick_dtype(place))
    probe = tokenizer("It was late in the day, and the", return_tensors="pt").to(place)
    if model(probe["input_ids"]).logits.float().mean().abs() > _FAR_OFF_CENTRE:
        centre_logits(model.get_output_embeddings())
    return tokenizer, model


class Writer:
    def __init__(self, name: str, device: str | None) -> None:
        self.tokenizer, self.model = load_quick(name, device)
        self._presized = self.model.device.type == "cpu" and self._adopt_attention()

    def write(
        self, prompts: Sequence[str], rig: Rig, tokens: int, start_marker: Callable[[int], Marker]
    ) -> list[dict[str, Any]]:
        rows = [self._encode(prompt, rig.raw) for prompt in prompts]
        inputs = self.tokenizer.pad({"input_ids": rows}, return_tensors="pt").to(self.model.device)
        width = inputs["input_ids"].shape[1]
        if width + tokens > (limit := models.context_length(self.model) or width + tokens):
            raise UsageError(
                f"a prompt of {width} tokens and {tokens} new ones exceed the context of {limit} of "
                f"{rig.model!r}: lower tokens or longest_prompt"
            )
        special = frozenset(self.tokenizer.all_special_ids)
        marking = MarkingProcessor(start_marker, endings=special)
        # Each marker leaves one token possible, so a greedy step takes it without drawing for every logit.
        output = self.model.generate(
            **inputs,
            **(self._cache(width + tokens) if self._presized else {}),
            logits_processor=transformers.LogitsProcessorList([*_cuts(rig), marking]),
            do_sample=False,
            num_beams=1,
            min_new_tokens=tokens if rig.fixed_length else 0,
            max_new_tokens=tokens,
            pad_token_id=self.tokenizer.pad_token_id,
        )
        return [
            {
                "text": self.tokenizer.decode(
                    ids, skip_special_tokens=True, clean_up_tokenization_spaces=False
                ),
                "tokens": sum(token not in special for token in ids),
                "evidence": float(evidence),
            }
            for ids, evidence in zip(output[:, width:].tolist(), marking.evidence, strict=True)
        ]

    def _encode(self, prompt: str, raw: bool) -> list[int]:
        if raw or self.tokenizer.chat_template is None:
            return self.tokenizer(prompt)["input_ids"]
        chat = [{"role": "user", "content": prompt}]
        return self.tokenizer.apply_chat_template(chat, add_generation_prompt=True, return_dict=False)

    def _adopt_attention(self) -> bool:
        """On a CPU, regrowing the cache and attending in bfloat16 take longer than the rest of a step."""
        layers = transformers.DynamicCache(config=self.model.config).layers
        if self.model.config._attn_implementation != "sdpa" or {type(each) for each in layers} != {
            DynamicLayer
        }:
            return False
        transformers.AttentionInterface.register(_ATTENTION, _attend)
        transformers.AttentionMaskInterface.register(_ATTENTION, sdpa_mask)
        self.model.set_attn_implementation(_ATTENTION)
        return self.model.config._attn_implementation == _ATTENTION

    def _cache(self, capacity: int) -> dict[str, Any]:
        cache = transformers.DynamicCache(config=self.model.config)
        cache.layers = [_PresizedLayer(capacity) for _ in cache.layers]
        renamed = "cache" in inspect.signature(self.model.forward).parameters
        return {"cache" if renamed else "past_key_values": cache}


class _PresizedLayer(DynamicLayer):
    """Keys and values in float32, written in place."""

    def __init__(self, capacity: int) -> None:
        super().__init__()
        self._capacity = capacity

    def update(self, keys: torch.Tensor, values: torch.Tensor, *_: Any, **__: Any) -> tuple[Any, Any]:
        if not self.is_initialized:
            self.lazy_initialization(keys, values)
            self._room = [torch.empty(*new.shape[:2], self._capacity, new.shape[3]) for new in (keys, values)]
        start = self.get_seq_length()
        end = start + keys.shape[2]
        for room, new in zip(self._room, (keys, values), strict=True):
            room[:, :, start:end] = new
        self.keys, self.values = (room[:, :, :end] for room in self._room)
        return self.keys, self.values


def _attend(module: Any, query: torch.Tensor, key: torch.Tensor, *others: Any, **options: Any) -> Any:
    output, weights = sdpa_attention_forward(module, query.to(key.dtype), key, *others, **options)
    return output.to(query.dtype), weights


def _cuts(rig: Rig) -> list[Any]:
    return [
        transformers.TemperatureLogitsWarper(float(rig.temperature)),
        *([transformers.TopKLogitsWarper(rig.top_k)] if rig.top_k else []),
        *([transformers.TopPLogitsWarper(rig.top_p)] if rig.top_p < 1 else []),
    ]
