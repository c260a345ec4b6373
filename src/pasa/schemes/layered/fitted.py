"""All that detection has learned from data. It ships as one file, which `pasa.bench.fitting` writes."""

import hashlib
from dataclasses import dataclass, fields
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np
import safetensors.numpy

from pasa.core.arrays import Floats, Ints
from pasa.schemes.layered.lexicon import Lexicon
from pasa.schemes.layered.weights import Network, Weights

FILE_NAME = "fitted.safetensors"
# Units of score in a nat. Finer ones make the exact tail slower, but the absent words have small scores.
MODEL_FREE_UNITS, SURROGATE_UNITS = 16, 32
FREQUENCY_BANDS = 14
_NETWORKS = ("model_free", "present", "absent")
_TABLES = ("model_free_table", "surrogate_table", "classes_by_frequency")


@dataclass(frozen=True)
class Fitted:
    """With a surrogate, one network judges the clocks of words that are `present`, and one the `absent`.

    The tables are (classes, levels). `classes_by_frequency` is (`FREQUENCY_BANDS`, 2 layers), the model-free
    class that best suits a clock of which nothing else is known.
    """

    lexicon: Lexicon
    model_free: Network
    present: Network
    absent: Network
    model_free_table: Ints
    surrogate_table: Ints
    classes_by_frequency: Ints

    @cached_property
    def model_free_weights(self) -> Weights:
        return Weights(self.model_free_table, MODEL_FREE_UNITS)

    @cached_property
    def surrogate_weights(self) -> Weights:
        return Weights(self.surrogate_table, SURROGATE_UNITS)

    def to_bytes(self) -> bytes:
        arrays = {name: getattr(self, name) for name in _TABLES}
        for name in (*_NETWORKS, "lexicon"):
            part = getattr(self, name)
            arrays |= {f"{name}.{each.name}": getattr(part, each.name) for each in fields(part)}
        arrays["lexicon.words"] = np.frombuffer("\0".join(self.lexicon.words).encode(), np.uint8)
        return safetensors.numpy.save({name: np.ascontiguousarray(array) for name, array in arrays.items()})

    @classmethod
    def from_bytes(cls, content: bytes) -> "Fitted":
        arrays = safetensors.numpy.load(content)
        words = arrays["lexicon.words"].tobytes().decode().split("\0")
        lexicon = Lexicon(words, *(arrays[f"lexicon.{each.name}"] for each in fields(Lexicon)[1:]))
        networks = {
            name: Network(*(arrays[f"{name}.{each.name}"] for each in fields(Network))) for name in _NETWORKS
        }
        parts: dict[str, Any] = networks | {name: arrays[name] for name in _TABLES}
        return cls(lexicon, **parts)


def frequency_bands(shares: Floats) -> Ints:
    """For shares of running text: a band for each nat."""
    return np.clip(-np.log(shares + 1e-8), 0, FREQUENCY_BANDS - 1).astype(np.int64)


@cache
def shipped() -> Fitted:
    return Fitted.from_bytes(_content())


@cache
def shipped_id() -> str:
    """The first 16 hex digits of the file's SHA-256. Other weights give a text another p-value."""
    return hashlib.sha256(_content()).hexdigest()[:16]


def _content() -> bytes:
    return files("pasa.schemes.layered").joinpath(FILE_NAME).read_bytes()
