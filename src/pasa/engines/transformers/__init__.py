"""Marking in transformers: `Watermark(profile).attach(model)`, or `watermarking_config=` in one call."""

from pasa.engines.transformers.processor import MarkingProcessor
from pasa.engines.transformers.watermark import Watermark

__all__ = ["MarkingProcessor", "Watermark"]
