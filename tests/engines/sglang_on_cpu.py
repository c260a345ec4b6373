"""Runs a real SGLang server without its compiled kernels: `python sglang_on_cpu.py OPTIONS`.

Its own Triton kernels, under the interpreter, stand in for the compiled ones that handle drafts. Its plain
attention cannot verify drafts, so serve a model whose attention adds nothing. SGLang's worker processes
import this file too.
"""

import os
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from unittest.mock import MagicMock

os.environ.update(SGLANG_USE_CPU_ENGINE="1", TRITON_INTERPRET="1", TORCHDYNAMO_DISABLE="1")
ABSENT = ("torchvision", "sgl_kernel", "sglang.srt.multimodal.exact_gpu_image_preprocess")


class Absent(MetaPathFinder, Loader):
    def find_spec(self, name, path, target=None):
        if name in ABSENT or name.partition(".")[0] in ABSENT:
            return ModuleSpec(name, self, is_package=True)
        return None

    def create_module(self, spec):
        return MagicMock(name=spec.name, __path__=[], __spec__=spec, __name__=spec.name)

    def exec_module(self, module):
        pass


def stand_in():
    import torch
    import transformers.utils

    assert not transformers.utils.is_torchvision_available()  # it remembers the answer
    sys.meta_path.insert(0, Absent())

    from sglang.kernels.ops.speculative import cache_locs, eagle, reconstruct_tree, spec_tree
    from sglang.kernels.ops.speculative.target_only_sampling import (
        tree_speculative_sampling_target_only_triton,
    )
    from sglang.srt.layers.attention.torch_native_backend import TorchNativeAttnBackend
    from sglang.srt.speculative import eagle_utils

    cache_locs._is_cpu = eagle._is_cpu = False
    cache_locs._is_xpu = reconstruct_tree._is_xpu = spec_tree._is_xpu = True
    spec_tree._is_cpu = False
    # On a CPU, SGLang would verify greedily. A GPU's server samples.
    eagle_utils._is_cpu = False
    eagle_utils.tree_speculative_sampling_target_only = tree_speculative_sampling_target_only_triton
    # A marked row has one token left, which no cut removes.
    eagle_utils._apply_joint_top_k_top_p = lambda probabilities, *_: probabilities
    # Nor does a seeded draw matter then.
    torch.ops.sgl_kernel.murmur_hash32_cpu = MagicMock(
        default=lambda seeds, _, ids: (ids + 1).repeat(len(seeds), 1)
    )
    TorchNativeAttnBackend.forward_extend = lambda self, queries, *_, **__: queries * 0


def mend_the_interpreter():
    """It gives a mask the wrong type when a scalar went into it."""
    from triton.runtime.interpreter import InterpreterBuilder

    plain = InterpreterBuilder.create_masked_load

    def load(self, pointers, mask, *others):
        mask.data = mask.data.astype(bool)
        return plain(self, pointers, mask, *others)

    InterpreterBuilder.create_masked_load = load


stand_in()
mend_the_interpreter()

if __name__ == "__main__":
    import runpy

    runpy.run_module("sglang.launch_server", run_name="__main__")
