"""Marking a whole batch of answers at once. `open_pool` picks the implementation that suits the device."""

import logging
from functools import cache

import torch

from pasa.errors import first_line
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
    if device.type == "cuda" and _kernels_work(device):
        from pasa.kernels.gpu.pool import GpuPool

        return GpuPool(scheme, slots, width, device, truncate)
    return CpuPool(scheme, slots)


@cache
def _kernels_work(device: torch.device) -> bool:
    """Triton may be missing, too old, or without a C compiler. The host then marks, only slower."""
    try:
        from pasa.kernels.gpu.check import require_working

        require_working(device)
    except Exception as error:
        logging.getLogger("pasa").warning(
            "pasa cannot use its kernels on %s (%s), so it marks on the host, which is far slower: "
            "install a C compiler, and the Triton that your torch asks for",
            device,
            first_line(error),
        )
        return False
    return True
