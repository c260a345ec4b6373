"""A stand-in for a model's decode step, which costs what the real one would and needs no download."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch.nn import functional

from pasa import models

Step = Callable[[], object]

_HEAD_SIZE, _QUERIES_PER_KEY = 128, 4


@dataclass(frozen=True)
class Shapes:
    """A dense decoder. The defaults are Qwen3-8B's, with 512 tokens in each row's cache."""

    layers: int = 36
    hidden: int = 4096
    feed_forward: int = 12288
    context: int = 512


def decode_step(shapes: Shapes, batch: int, width: int, device: torch.device) -> Step:
    """The matrix products and attention of one step, on random weights. On a GPU it is one CUDA graph."""

    def random(*shape: int) -> torch.Tensor:
        return torch.randn(shape, device=device, dtype=models.quick_dtype(device)) * 0.02

    hidden, inner, groups = (
        shapes.hidden,
        shapes.feed_forward,
        shapes.hidden // _HEAD_SIZE // _QUERIES_PER_KEY,
    )
    cache, attention = (batch, groups, shapes.context, _HEAD_SIZE), hidden + 2 * groups * _HEAD_SIZE
    sizes = [(attention, hidden), (hidden, hidden), (2 * inner, hidden), (hidden, inner), cache, cache]
    layers = [[random(*size) for size in sizes] for _ in range(shapes.layers)]
    inputs, head = random(batch, hidden), random(width, hidden)

    def step() -> torch.Tensor:
        state = inputs
        for attend, project, widen, narrow, keys, values in layers:
            queries = functional.linear(functional.rms_norm(state, [hidden]), attend)[:, :hidden]
            mixed = functional.scaled_dot_product_attention(
                queries.unflatten(1, (groups, _QUERIES_PER_KEY, _HEAD_SIZE)), keys, values
            )
            state = state + functional.linear(mixed.flatten(1), project)
            gate, content = functional.linear(functional.rms_norm(state, [hidden]), widen).chunk(2, -1)
            state = state + functional.linear(functional.silu(gate) * content, narrow)
        return functional.linear(state, head).float()

    if device.type != "cuda":
        return step
    step()
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.device(device), torch.cuda.graph(graph):
        step()
    # The graph holds only the addresses of the weights. `step` keeps them alive.
    return lambda: (graph.replay(), step)
