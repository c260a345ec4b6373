"""Profiles, servers and spies for the tests of real engines."""

import importlib
import os
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import toy

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.profiles import keyring, storage
from pasa.profiles.profile import Profile
from pasa.profiles.vocabulary import read_vocabulary
from pasa.schemes import complete_parameters

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
KEY = Key(bytes(range(100, 132)))
SELFTEST = ("selftest", "--count", 2, "--max-tokens", 110, "--seed", 1, "--fast")


def need(engine):
    """Skips where the engine is not installed, unless PASA_REQUIRE_ENGINES names it."""
    required = engine in os.environ.get("PASA_REQUIRE_ENGINES", "").split(",")
    return importlib.import_module(engine) if required else pytest.importorskip(engine)


def fix_key(folder):
    profile = Profile.load(folder)
    keyring.save(keyring.Keyring.of(profile.digest, KEY), profile.keyring_path)
    return folder


def make_smol_profile(folder):
    """Built in a second: a cluster for each word form, and Zipf's law in the order of the BPE merges."""
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    vocabulary = read_vocabulary(tokenizer)
    zipf = 1 / (np.abs(np.arange(len(vocabulary.form_of)) - 256) + 20)
    semantic_map = SemanticMap(vocabulary.form_of, zipf / zipf.sum(), vocabulary.fragment)
    parameters = complete_parameters("layered", {})
    settings = {"scheme": "layered", "parameters": parameters, "model": MODEL, "surrogate": MODEL}
    storage.write(folder, settings, tokenizer, semantic_map)
    return fix_key(folder)


def save_llama(folder, tiny_model, blur=0.0):
    """A model of the toy language that looks only at the last token. A blurred copy is often right."""
    import torch
    from transformers import AutoTokenizer, LlamaConfig, LlamaForCausalLM

    tokenizer = AutoTokenizer.from_pretrained(tiny_model)
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 1, "num_attention_heads": 2}
    torch.manual_seed(0)
    model = LlamaForCausalLM(LlamaConfig(vocab_size=len(tokenizer) + 7, eos_token_id=0, **sizes))
    with torch.no_grad():
        model.model.layers[0].self_attn.o_proj.weight.zero_()
        # One hidden unit is held at 1, and acts as a bias against every token that is not a word.
        model.model.embed_tokens.weight.normal_()[:, 0] = 1
        model.lm_head.weight.normal_(std=0.3).mul_(1 + blur * torch.randn_like(model.lm_head.weight))
        model.lm_head.weight[:, 0] = -40
        model.lm_head.weight[torch.tensor(toy.word_ids()), 0] = 0
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return str(folder)


class Spy:
    """A scheme that records what its markers are given. `fail_at` is a position at which they raise."""

    def __init__(self, profile, fail_at=None):
        self._scheme, self.fail_at = profile.scheme, fail_at
        self.profile = replace(profile, scheme=self)
        self.started, self.steps = [], []

    def marker(self, key, nonce, index=0):
        self.started.append((nonce, index))
        return _SpyMarker(self, self._scheme.marker(key, nonce, index))


@dataclass
class Step:
    position: int
    latest: list
    distribution: dict
    token: int


class _SpyMarker:
    def __init__(self, spy, marker):
        self._spy, self._marker = spy, marker

    @property
    def evidence(self):
        return self._marker.evidence

    def choose(self, history, tokens, probabilities):
        if len(history) == self._spy.fail_at:
            raise ArithmeticError("the marker broke")
        token = self._marker.choose(history, tokens, probabilities)
        distribution = dict(zip(tokens.tolist(), probabilities.tolist(), strict=True))
        self._spy.steps.append(Step(len(history), list(history[-32:]), distribution, token))
        return token


def counted(outcome=None, reason="", text=None):
    """A counter in this process, or in the `text` of a /metrics page. With no outcome, the failures."""
    from prometheus_client import generate_latest
    from prometheus_client.parser import text_string_to_metric_families

    name = "pasa_marking_requests_total" if outcome else "pasa_marking_failures_total"
    labels = {"outcome": outcome, "reason": reason} if outcome else {}
    families = text_string_to_metric_families(text or generate_latest().decode())
    return sum(s.value for family in families for s in family.samples if (s.name, s.labels) == (name, labels))


@dataclass
class Server:
    url: str
    log: Path

    def get(self, path):
        with urllib.request.urlopen(self.url + path, timeout=60) as response:
            return response.read().decode()

    def counted(self, outcome=None, reason=""):
        return counted(outcome, reason, self.get("/metrics"))

    @property
    def client(self):
        import openai

        return openai.OpenAI(base_url=f"{self.url}/v1", api_key="none", max_retries=0)


@contextmanager
def serving(command, folder, **environment):
    """Runs `command` with --host and --port until it answers."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = Server(f"http://127.0.0.1:{port}", folder / "server.log")
    with server.log.open("w") as log:
        process = subprocess.Popen(
            [*map(str, command), "--host", "127.0.0.1", "--port", str(port)],
            stdout=log,
            stderr=log,
            env={**os.environ, "PYTHONUNBUFFERED": "1", **environment},
        )
    try:
        _await_start(server, process)
        yield server
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


def _await_start(server, process):
    deadline = time.monotonic() + 900
    while process.poll() is None and time.monotonic() < deadline:
        try:
            return server.get("/v1/models")
        except OSError:
            time.sleep(0.3)
    pytest.fail(f"the server did not start:\n{server.log.read_text()[-6000:]}")
