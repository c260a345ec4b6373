"""Compile the kernels for GPUs that are not here, through the pool's own launches.

Run as `python ahead_of_time.py 80 90`. It prints each kernel's machine-independent assembly as JSON. It needs
a process of its own, because Triton decides at import whether it interprets or compiles.
"""

import json
import sys
from types import SimpleNamespace

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.kernels import Answer, Rows
from pasa.kernels.gpu.pool import GpuPool
from pasa.schemes.layered.scheme import Layered

WIDTH = 151_936


def assembly(architecture):
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: architecture,
            get_current_stream=lambda _: 0,
            get_current_target=lambda: GPUTarget("cuda", architecture, 32),
        )
    )
    compiled = {}

    def compile_only(kernel, *arguments, grid, warmup, **options):
        binary = launch(kernel, *arguments, grid=grid, warmup=True, **options)
        compiled.setdefault(binary.name, {})[binary.hash] = binary.asm["ptx"]
        assert binary.asm["cubin"]

    layout = Layered(SemanticMap.of(np.arange(WIDTH) % 47_000))
    pool = GpuPool(layout, 16, WIDTH, torch.device("cpu"))
    pool.open(0, Answer(layout, Key.generate(), 0, prompt_length=1, end_token=0))
    launch, triton.JITFunction.run = triton.JITFunction.run, compile_only
    try:
        # Batches of several sizes, in slices that are not aligned, must all run one compiled kernel.
        for start, count in ((0, 1), (1, 3), (3, 16)):
            small = torch.zeros(start + count, dtype=torch.int32)[start:]
            offsets = (torch.arange(count) % 4).int()
            rows = Rows(range(-(-count // 4)), small, small.long(), small, offsets, drafts=3)
            pool.step(torch.zeros(count, WIDTH), rows)
    finally:
        triton.JITFunction.run = launch
    return {name: list(variants.values()) for name, variants in compiled.items()}


if __name__ == "__main__":
    print(json.dumps({architecture: assembly(int(architecture)) for architecture in sys.argv[1:]}))
