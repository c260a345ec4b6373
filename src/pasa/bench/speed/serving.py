"""Tokens per second with the mark on and off, on the chat rig, in each engine that is at hand.

PASA_BENCH_GGUF names the rig's model as a GGUF file, and PASA_VLLM_PYTHON a Python that has vLLM and pasa.
"""

import json
import os
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pasa import models
from pasa.bench.speed import pairs
from pasa.bench.speed.figures import Row, cost, row
from pasa.bench.speed.marking import scheme_map
from pasa.engines.transformers import Watermark
from pasa.generating.engine import Engine, Sampling
from pasa.generating.transformers import TransformersEngine
from pasa.profiles import storage
from pasa.profiles.profile import Profile
from pasa.schemes import SCHEMES, complete_parameters

_MODEL, _SURROGATE = "HuggingFaceTB/SmolLM2-360M-Instruct", "HuggingFaceTB/SmolLM2-135M-Instruct"
_BATCHES = (1, 32)
# Raw, because reading a chat template's tokens would take the same time on both sides and flatter the ratio.
_SAMPLING = Sampling(pairs.TOKENS, pairs.TOKENS, pairs.TEMPERATURE, pairs.TOP_K, raw=True)


def measure(profile_dir: Path, texts: Sequence[str]) -> list[Row]:
    """PASA_BENCH_SECONDS is the time for each comparison. More narrows its interval."""
    models.quieten()
    seconds = float(os.environ.get("PASA_BENCH_SECONDS", 8))
    with tempfile.TemporaryDirectory() as scratch:
        folders = _profiles(Profile.load(profile_dir), Path(scratch))
        return [found for part in (_transformers, _llama_cpp, _vllm) for found in part(folders, seconds)]


def _profiles(given: Profile, scratch: Path) -> list[Path]:
    """One for each scheme, in a folder of that name."""
    chat = given if given.model == _MODEL else Profile.create(scratch / "chat", _MODEL, surrogate=_SURROGATE)
    for name in SCHEMES:
        parameters = complete_parameters(name, {})
        settings = {"scheme": name, "parameters": parameters, "model": _MODEL, "surrogate": _SURROGATE}
        storage.write(
            scratch / name, settings, chat.tokenizer, scheme_map(chat, name, len(chat.map.clusters))
        )
    return [scratch / name for name in SCHEMES]


def _tokens(engine: Engine, batch: int) -> int:
    engine.complete([pairs.PROMPT] * batch, _SAMPLING)
    return batch * pairs.TOKENS


def _transformers(folders: list[Path], seconds: float) -> list[Row]:
    engine = TransformersEngine(_MODEL, None)

    def generate(watermark: Watermark, batch: int, marked: bool) -> int:
        engine.watermark = watermark if marked else None
        return _tokens(engine, batch)

    return [
        pairs.compare(
            f"transformers, {folder.name}, batch {batch}",
            partial(generate, Watermark(folder), batch),
            seconds,
        )
        for folder in folders
        for batch in _BATCHES
    ]


def _llama_cpp(folders: list[Path], seconds: float) -> list[Row]:
    if not (gguf := os.environ.get("PASA_BENCH_GGUF")):
        return [row("llama.cpp: not run, as PASA_BENCH_GGUF is not set", None, "")]
    from pasa.generating.llama_cpp import LlamaEngine

    def generate(engines: dict[bool, Any], marked: bool) -> int:
        return _tokens(engines[marked], 1)

    rows = []
    for folder in folders:
        engines = {marked: LlamaEngine(gguf, Profile.load(folder), marked) for marked in (True, False)}
        rows.append(pairs.compare(f"llama.cpp, {folder.name}, batch 1", partial(generate, engines), seconds))
    return rows


def _vllm(folders: list[Path], seconds: float) -> list[Row]:
    if not (python := os.environ.get("PASA_VLLM_PYTHON")):
        return [row("vLLM: not run, as PASA_VLLM_PYTHON is not set", None, "")]
    rows = []
    for folder in folders:
        environment = {**os.environ, "PASA_PROFILE": str(folder), "PASA_ALLOW_UNMARKED": "opt_out"}
        results = folder.with_suffix(".json")
        module = "pasa.bench.speed.serving_vllm"
        cost([python, "-m", module, _MODEL, folder.name, seconds, results, *_BATCHES], None, environment)
        rows += json.loads(results.read_bytes())
    return rows
