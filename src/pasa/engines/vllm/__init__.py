"""Marking in vLLM: `PASA_PROFILE=DIR vllm serve MODEL --logits-processors pasa.engines.vllm:Watermark`.

The other modules here never import vLLM, so their tests run without it.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pasa.engines.vllm.processor import Watermark

__all__ = ["Watermark"]


def __getattr__(name: str) -> Any:
    if name != "Watermark":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pasa.engines.vllm.processor import Watermark

    return Watermark
