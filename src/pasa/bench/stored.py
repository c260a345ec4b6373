"""Marked texts on disk, with their rewrites and the distributions that they were sampled from.

A store is `NAME.jsonl`, with a row for each text, and `NAME.npz`, with the distributions. Beside them lies
`RIG.safetensors` for each rig that the rows name: the semantic map that marked its texts.
"""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
import safetensors.numpy
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from safetensors import SafetensorError

from pasa.bench.data import json_lines
from pasa.bench.suite import STORED_SEED
from pasa.core.arrays import Floats, Ints
from pasa.core.semantic_map import SemanticMap
from pasa.errors import UsageError, first_line
from pasa.files import write_atomically

# Every stored text is marked by `layered` with these options, under a benchmark key of this seed.
MARKED_WITH: dict[str, Any] = {"lanes": 64, "segment": 512, "common": 2e-4, "context": 1, "opening": 4.0}
SEED = STORED_SEED


class Distribution(NamedTuple):
    """One step's sampling distribution. Its negligible tail is cut, so it may sum to a little under 1."""

    candidates: Ints
    probabilities: Floats


class Entries(NamedTuple):
    """One entry for each candidate of each step, in order."""

    steps: Ints
    candidates: Ints
    probabilities: Floats


@dataclass(frozen=True)
class Trace:
    """A response as it was written: `tokens[t]` was drawn from `steps[t]`."""

    tokens: Ints
    steps: Sequence[Distribution]

    def entries(self) -> Entries:
        candidates, probabilities = (np.concatenate(column) for column in zip(*self.steps, strict=True))
        steps = np.arange(len(self.steps)).repeat([len(step.candidates) for step in self.steps])
        return Entries(steps, candidates, probabilities)


class StoredText(BaseModel):
    """`steps` names its trace, of which it is the first `tokens`. Every further field is a rewrite."""

    model_config = ConfigDict(extra="allow", strict=True, frozen=True, allow_inf_nan=False)
    __pydantic_extra__: dict[str, str]

    id: str
    rig: str = Field(pattern=r"^[\w-]+$")
    kind: str
    temperature: float
    top_k: int
    tokens: int = Field(ge=1)
    key: int = Field(ge=0)
    nonce: int = Field(ge=0)
    evidence: float
    steps: str
    text: str

    @property
    def rewrites(self) -> dict[str, str]:
        return self.model_extra or {}


class Store:
    """`path` is the JSON Lines file. Nothing is read until it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._traces_path = path.with_suffix(".npz")

    @cached_property
    def texts(self) -> list[StoredText]:
        if not self.path.is_file():
            raise UsageError(f"there is no store {self.path}: name a JSON Lines file of stored texts")
        texts: dict[str, StoredText] = {}
        for place, record in json_lines(self.path):
            try:
                text = StoredText.model_validate(record)
            except ValidationError as error:
                fault = error.errors()[0]
                raise UsageError(": ".join(map(str, [place, *fault["loc"], fault["msg"]]))) from error
            if texts.setdefault(text.id, text) is not text:
                raise UsageError(f"{place}: the id {text.id!r} is used twice")
        return list(texts.values())

    def trace(self, text: StoredText) -> Trace:
        """Tokens and candidates come as int64, and probabilities as float64."""
        try:
            tokens, counts, candidates = (
                self._arrays[f"{text.steps}/{part}"].astype(np.int64)
                for part in ("tokens", "counts", "candidates")
            )
            # float16 rounds a probability under 3e-8 to zero, though such a token can be chosen.
            probabilities = self._arrays[f"{text.steps}/probabilities"].astype(np.float64).clip(3e-8)
        except (OSError, EOFError, KeyError, ValueError, BadZipFile) as error:
            raise UsageError(
                f"cannot read the distributions of {text.id!r} from {self._traces_path}: {first_line(error)}"
            ) from error
        if not (
            len(tokens) == len(counts) >= text.tokens
            and counts.sum() == len(candidates) == len(probabilities)
            and np.count_nonzero(candidates == tokens.repeat(counts)) == len(tokens)
        ):
            raise UsageError(
                f"{self._traces_path} needs {text.tokens} steps for {text.id!r}, each holding its own token"
            )
        ends = counts.cumsum()[: text.tokens]
        steps = [
            Distribution(candidates[start:end], probabilities[start:end])
            for start, end in zip(ends - counts[: text.tokens], ends, strict=True)
        ]
        return Trace(tokens[: text.tokens], steps)

    def map(self, rig: str) -> SemanticMap:
        path = self._map_path(rig)
        try:
            arrays = safetensors.numpy.load(path.read_bytes())
            return SemanticMap(arrays["clusters"].astype(np.int64), arrays["frequency"], arrays["fragment"])
        except (OSError, KeyError, SafetensorError) as error:
            raise UsageError(f"cannot read the semantic map {path}: {first_line(error)}") from error

    def has_map(self, rig: str) -> bool:
        return self._map_path(rig).exists()

    def write(
        self, texts: Sequence[StoredText], traces: Mapping[str, Trace], maps: Mapping[str, SemanticMap]
    ) -> None:
        """Make a new store. A map that is already in the folder stays, since other stores may rest on it."""
        self.require_new()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        for rig, each in maps.items():
            if not self.has_map(rig):
                parts = {name: getattr(each, name) for name in ("clusters", "frequency", "fragment")}
                write_atomically(self._map_path(rig), safetensors.numpy.save(parts))
        packed = io.BytesIO()
        np.savez_compressed(packed, allow_pickle=False, **dict(_flattened(traces)))
        write_atomically(self._traces_path, packed.getvalue())
        write_atomically(self.path, "".join(json.dumps(text.model_dump()) + "\n" for text in texts).encode())

    def require_new(self) -> None:
        if self.path.suffix != ".jsonl":
            raise UsageError(f"a store's name ends in .jsonl, and {self.path} does not")
        if self.path.exists():
            raise UsageError(f"{self.path} exists, and its rewrites would be lost: choose a new name")

    @cached_property
    def _arrays(self) -> Mapping[str, Ints | Floats]:
        return np.load(io.BytesIO(self._traces_path.read_bytes()))

    def _map_path(self, rig: str) -> Path:
        return self.path.with_name(f"{rig}.safetensors")


def _flattened(traces: Mapping[str, Trace]) -> Iterator[tuple[str, Ints | Floats]]:
    for name, trace in traces.items():
        steps, candidates, probabilities = trace.entries()
        counts = np.bincount(steps, minlength=len(trace.steps))
        for part, values in {"tokens": trace.tokens, "counts": counts, "candidates": candidates}.items():
            yield f"{name}/{part}", values.astype(np.min_scalar_type(values.max()))
        yield f"{name}/probabilities", probabilities.astype(np.float16)
