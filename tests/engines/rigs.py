"""One way to ask each engine for text."""

import json
import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from engines.support import MODEL, serving

from pasa.errors import MarkingError

SCHEMA = {
    "type": "object",
    "properties": {"story": {"type": "string", "minLength": 280, "maxLength": 320}},
    "required": ["story"],
    "additionalProperties": False,
}


@dataclass(frozen=True)
class Ask:
    prompt: str = "Tell a strange story about a fox."
    tokens: int = 70
    temperature: float = 1.0
    top_k: int = 0
    top_p: float = 1.0
    min_p: float = 0.0
    seed: int = 1
    stream: bool = False
    json: bool = False
    marked: bool = True

    @property
    def messages(self):
        return [{"role": "user", "content": self.prompt}]


def llama_server(gguf, folder, profile_dir=None, **environment):
    """With no profile, the package's own command."""
    start = ["pasa", "llama-server", "--profile", profile_dir] if profile_dir else ["llama_cpp.server"]
    options = "--n_threads 1 --n_threads_batch 1 --n_ctx 512 --logits_all false --interrupt_requests false"
    return serving([sys.executable, "-m", *start, "--model", gguf, *options.split()], folder, **environment)


def mlx_server(model, folder, profile_dir, **environment):
    command = [sys.executable, "-m", "pasa", "mlx-server", "--profile", profile_dir, "--model", model]
    return serving(command, folder, **environment)


def sglang_server(model, folder, profile_dir, *options, **environment):
    """The cache is small, so that prompts are read in chunks."""
    usual = "--device cpu --attention-backend torch_native --sampling-backend pytorch --dtype float32"
    usual += " --grammar-backend none --max-running-requests 4 --max-total-tokens 1024"
    usual += " --chunked-prefill-size 32 --enable-metrics"
    start = [sys.executable, Path(__file__).with_name("sglang_on_cpu.py"), "--model-path", model]
    return serving([*start, *usual.split(), *options], folder, PASA_PROFILE=str(profile_dir), **environment)


def vllm_server(folder, profile_dir=None, **environment):
    """The cache is small, so that answers are pre-empted.

    Only prompts over 200 tokens are read in chunks: vLLM's CPU build crashes on a chunked one with a seed.
    """
    options = (
        "--enforce-eager --max-model-len 400 --block-size 32 --num-gpu-blocks-override 24 --max-num-seqs 8"
    )
    options += " --long-prefill-token-threshold 200 --no-enable-prefix-caching --enable-log-requests"
    options += " --dtype float32"  # a CPU that has to emulate bfloat16 is many times slower
    if profile_dir:
        options += " --logits-processors pasa.engines.vllm:Watermark"
        environment["PASA_PROFILE"] = str(profile_dir)
    command = [Path(sys.executable).with_name("vllm"), "serve", MODEL, *options.split()]
    return serving(command, folder, **environment)


class ServedRig:
    """Concurrent requests from the `openai` client."""

    def __init__(self, server, engine):
        import openai

        self.server, self._client, self.refusal = server, server.client, openai.BadRequestError
        self._json = {
            "llama.cpp": {"type": "json_object", "schema": SCHEMA},
            "vllm": {"type": "json_schema", "json_schema": {"name": "story", "schema": SCHEMA}},
        }.get(engine)

    def ask(self, *asks):
        with ThreadPoolExecutor(len(asks)) as pool:
            return list(pool.map(self._ask, asks))

    @property
    def constrains(self):
        return self._json is not None

    def logs(self):
        return self.server.log.read_text() + self.server.get("/metrics")

    def _ask(self, ask):
        extra = {"top_k": ask.top_k, "min_p": ask.min_p}
        extra |= {"response_format": self._json} if ask.json else {"min_tokens": ask.tokens}
        extra |= {} if ask.marked else {"watermarking": False}
        reply = self._client.chat.completions.create(
            model=MODEL,
            messages=ask.messages,
            max_tokens=ask.tokens,
            temperature=ask.temperature,
            top_p=ask.top_p,
            seed=ask.seed,
            stream=ask.stream,
            extra_body=extra,
        )
        if ask.stream:
            return "".join(chunk.choices[0].delta.content or "" for chunk in reply)
        return reply.choices[0].message.content


class TransformersRig(logging.Handler):
    """Requests that differ only in their prompts share a call to `generate`."""

    refusal, constrains = MarkingError, True

    def __init__(self, model, tokenizer, profile_dir):
        from pasa import Watermark

        super().__init__(logging.DEBUG)
        self._model, self._tokenizer, self._watermark = model, tokenizer, Watermark(profile_dir)
        self._lines = []

    def emit(self, record):
        self._lines.append(record.getMessage())

    def logs(self):
        return "\n".join([*self._lines, repr(self._watermark), self._watermark.to_json_string()])

    def ask(self, *asks):
        groups = {}
        for ask in asks:
            groups.setdefault(replace(ask, prompt=""), []).append(ask)
        answers = {shared: iter(self._generate(shared, group)) for shared, group in groups.items()}
        return [next(answers[replace(ask, prompt="")]) for ask in asks]

    def _generate(self, shared, asks):
        import torch
        from transformers import TextIteratorStreamer

        tokenizer = self._tokenizer
        inputs = tokenizer.apply_chat_template(
            [ask.messages for ask in asks], add_generation_prompt=True, padding=True, return_tensors="pt"
        )
        start = inputs["input_ids"].shape[1]
        streamer = TextIteratorStreamer(tokenizer, True, skip_special_tokens=True) if shared.stream else None
        cuts = {name: getattr(shared, name) for name in ("temperature", "top_k", "top_p", "min_p")}
        torch.manual_seed(shared.seed)
        output = self._model.generate(
            **inputs,
            **(cuts if shared.temperature else {}),
            do_sample=shared.temperature > 0,
            max_new_tokens=shared.tokens,
            min_new_tokens=0 if shared.json else shared.tokens,
            prefix_allowed_tokens_fn=self._json_grammar(start) if shared.json else None,
            watermarking_config=self._watermark if shared.marked else None,
            streamer=streamer,
        )
        if streamer:
            return ["".join(streamer)]
        return tokenizer.batch_decode(output[:, start:], skip_special_tokens=True)

    def _json_grammar(self, start):
        """The schema's frame around 60 free words."""
        encode = self._tokenizer.encode
        words = [
            i for piece, i in self._tokenizer.get_vocab().items() if piece[0] == "Ġ" and piece[1:].isalpha()
        ]
        opening, closing = json.dumps({"story": "|"}).split("|")
        plan = [[i] for i in encode(opening)] + [words] * 60
        plan += [[i] for i in (*encode(closing), self._tokenizer.eos_token_id)]
        return lambda _, so_far: plan[len(so_far) - start]
