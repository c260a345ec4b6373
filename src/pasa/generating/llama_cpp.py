"""Prompts in, completions out, with llama.cpp."""

import codecs
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import llama_cpp
import numpy as np
from llama_cpp.llama_chat_format import Jinja2ChatFormatter

from pasa.engines.llama_cpp.engine import load
from pasa.engines.llama_cpp.watermark import Watermark
from pasa.engines.policy import Policy
from pasa.generating.engine import Completion, Sampling
from pasa.profiles.profile import Profile

# A model's full context can take more memory than its weights, so it grows on demand.
_FIRST_CONTEXT = 2048


class LlamaEngine:
    """With `marked` off, it samples plainly under the very same settings."""

    def __init__(self, gguf: str, profile: Profile, marked: bool) -> None:
        self._gguf, self._profile, self._marked = gguf, profile, marked
        self._load(_FIRST_CONTEXT)
        vocabulary = llama_cpp.llama_model_get_vocab(self._llama.model)
        self._endings = [
            i for i in range(self._llama.n_vocab()) if llama_cpp.llama_vocab_is_eog(vocabulary, i)
        ]

    def complete(
        self, prompts: Sequence[str], sampling: Sampling, on_text: Callable[[str], None] | None = None
    ) -> list[Completion]:
        rows = [self._encode(prompt, sampling) for prompt in prompts]
        self._make_room(max(map(len, rows), default=0), sampling)
        seed = sampling.fixed_seed()
        return [
            self._answer(row, sampling, (seed + place) % 2**31, on_text) for place, row in enumerate(rows)
        ]

    def _load(self, context: int) -> None:
        self._llama = load(self._gguf, context)
        self._watermark = Watermark(self._llama, self._profile, Policy()) if self._marked else None

    def _make_room(self, prompt: int, sampling: Sampling) -> None:
        limit = llama_cpp.llama_model_n_ctx_train(self._llama.model)
        sampling.require_room(prompt, limit)
        if (needed := prompt + sampling.max_new_tokens) > self._llama.n_ctx():
            self._llama.close()
            self._load(min(2 * needed, limit))

    def _encode(self, prompt: str, sampling: Sampling) -> list[int]:
        llama = self._llama
        template = None if sampling.raw else llama.metadata.get("tokenizer.chat_template")
        ends = (llama.token_eos(), llama.token_bos())
        if template:
            eos, bos = (llama.detokenize([i], special=True).decode() if i >= 0 else "" for i in ends)
            prompt = Jinja2ChatFormatter(template, eos, bos)(
                messages=[{"role": "user", "content": prompt}]
            ).prompt
        tokens = llama.tokenize(prompt.encode(errors="replace"), add_bos=not template, special=True)
        return tokens or [ends[1] if ends[1] >= 0 else ends[0]]

    def _answer(
        self, prompt: list[int], sampling: Sampling, seed: int, on_text: Callable[[str], None] | None
    ) -> Completion:
        def hold_open(so_far: Any, logits: Any) -> Any:
            if len(so_far) - len(prompt) < sampling.min_new_tokens:
                logits[self._endings] = -np.inf
            return logits

        # Logits shift a little with how much of the prompt was cached, which would spoil a seed.
        self._llama.reset()
        self._llama.set_seed(seed)
        stream = self._llama.generate(
            prompt,
            temp=sampling.temperature,
            top_k=sampling.top_k,
            top_p=sampling.top_p,
            min_p=0.0,
            logits_processor=llama_cpp.LogitsProcessorList([hold_open]) if sampling.min_new_tokens else None,
        )
        decoder, pieces = codecs.getincrementaldecoder("utf-8")("replace"), []
        for token in itertools.islice(stream, sampling.max_new_tokens):
            if token in self._endings:
                break
            pieces.append(decoder.decode(self._llama.detokenize([token])))
            if on_text:
                on_text(pieces[-1])
        return Completion("".join(pieces), len(pieces), self._watermark.evidence if self._watermark else None)
