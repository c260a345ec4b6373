"""Marking in MLX, through mlx-lm: `Watermark(profile).generate(model, tokenizer, prompt)`."""

from pasa.errors import needs_extra

with needs_extra("mlx"):
    from pasa.engines.mlx.watermark import Watermark

__all__ = ["Watermark"]
