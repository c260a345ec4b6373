"""With this folder on PYTHONPATH, a CPU build of vLLM runs Model Runner V2 under Triton's interpreter.

Each of vLLM's processes is patched as it imports the modules below. pasa then uses its Triton kernels, as it
would on a GPU.
"""

import sys
from importlib.machinery import PathFinder


def _with_triton(module):
    module.HAS_TRITON = True


def _without_triton(module):
    """The interpreter cannot run vLLM's top-k kernel. vLLM has the same in torch."""
    module.HAS_TRITON = False


def _with_log1p(module):
    module.tldevice.log1p = lambda x: module.tl.log(1 + x)


def _with_kernels(module):
    from pools.driver import triton_backend

    from pasa.kernels.gpu.pool import GpuPool

    triton_backend()
    module.open_pool = GpuPool


_PATCHES = {
    "vllm.triton_utils.importing": _with_triton,
    "vllm.triton_utils": _with_log1p,
    "vllm.v1.sample.ops.topk_topp_sampler": _without_triton,
    "pasa.engines.vllm.processor": _with_kernels,
}


class _Patcher:
    @staticmethod
    def find_spec(name, path, target=None):
        if name not in _PATCHES:
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: execute(module) or _PATCHES[name](module)
        return spec


sys.meta_path.insert(0, _Patcher)
