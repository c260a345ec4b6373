"""Marking in llama.cpp, through llama-cpp-python: `mark(llama, profile)`."""

from pasa.errors import needs_extra

with needs_extra("llama-cpp"):
    from pasa.engines.llama_cpp.engine import LlamaEngine
    from pasa.engines.llama_cpp.watermark import mark

__all__ = ["LlamaEngine", "mark"]
