"""Marking a whole batch of answers at once. `open_pool` picks the implementation that suits the device."""

from importlib.util import find_spec

import torch

from pasa.kernels.cpu import CpuPool
from pasa.kernels.cuts import Cut, Truncate, truncate_by_sorting
from pasa.kernels.host import ReferencePool
from pasa.kernels.pool import FAILURE, Answer, Pool, Rows
from pasa.schemes.layered.layout import Layout
from pasa.schemes.protocol import Scheme

__all__ = ["FAILURE", "Answer", "Cut", "Pool", "ReferencePool", "Rows", "open_pool"]


def open_pool(
    scheme: Scheme, slots: int, width: int, device: torch.device, truncate: Truncate = truncate_by_sorting
) -> Pool:
    """A pool of `slots` answers, for logits of `width` columns on `device`.

    An engine that has a quick top-k and top-p of its own passes it as `truncate`.
    """
    if not isinstance(scheme, Layout):
        return ReferencePool(slots)
    if device.type == "cuda" and find_spec("triton"):
        from pasa.kernels.gpu.check import require_working
        from pasa.kernels.gpu.pool import GpuPool

        require_working(device)
        return GpuPool(scheme, slots, width, device, truncate)
    return CpuPool(scheme, slots)
