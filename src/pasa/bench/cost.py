"""The memory and arithmetic that detection needs, in figures that do not depend on the machine."""

import tracemalloc
from collections.abc import Callable
from typing import Any

import torch
from torch.utils.flop_counter import FlopCounterMode


def footprint(work: Callable[[], object]) -> dict[str, float]:
    """The weights of every network that `work` calls, its peak of Python and NumPy memory, and its FLOPs.

    Only the matrix products of networks count as FLOPs, and their activations do not count as memory.
    """
    weights: dict[int, int] = {}

    def note(module: Any, _: object) -> None:
        weights.update({part.data_ptr(): part.nbytes for part in module.parameters(recurse=False)})

    hook = torch.nn.modules.module.register_module_forward_pre_hook(note)
    tracemalloc.start()
    try:
        with FlopCounterMode(display=False) as counter:
            work()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        hook.remove()
    return {"megabytes": (sum(weights.values()) + peak) / 1e6, "gflops": counter.get_total_flops() / 1e9}
