"""Marking in llama.cpp, through llama-cpp-python: `mark(llama, profile)`."""

from importlib import import_module
from typing import Any

from pasa.errors import needs_extra

with needs_extra("llama-cpp"):
    from pasa.engines.llama_cpp.watermark import mark

__all__ = ["LlamaEngine", "mark"]


def __getattr__(name: str) -> Any:
    """`LlamaEngine` serves `pasa generate`, and programs import it from here."""
    if name != "LlamaEngine":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("pasa.generating.llama_cpp").LlamaEngine
