"""Before a device marks anything, its kernels must choose what the CPU chooses on a small example.

A compiler or driver that got them wrong would still write fluent text, and nobody would see the mark missing.
"""

import numpy as np
import torch

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import MarkingError
from pasa.kernels.cpu import CpuPool
from pasa.kernels.gpu.pool import GpuPool
from pasa.kernels.pool import Answer, Pool, Rows
from pasa.schemes.layered.scheme import Layered

_WIDTH, _STEPS = 5000, 6


def require_working(device: torch.device, answers: int = 8) -> None:
    semantic_map, ends = SemanticMap.of(np.arange(_WIDTH) % 500), frozenset(range(0, _WIDTH, 2))
    layout = Layered(semantic_map, segment=4, common=0.1, opening=1, reasoning_ends=ends)
    expected = _write(CpuPool(layout, answers), layout, answers, torch.device("cpu"))
    found = _write(GpuPool(layout, answers, _WIDTH, device), layout, answers, device)
    if not torch.equal(found, expected):
        raise MarkingError("they give wrong tokens")


def _write(pool: Pool, layout: Layered, answers: int, device: torch.device) -> torch.Tensor:
    """The tokens [steps, answers] of a model with a few likely tokens, so that clocks are used again."""
    generator = np.random.default_rng(0)
    logits = generator.normal(size=(answers, _WIDTH)).astype(np.float32)
    logits[:, generator.choice(_WIDTH, 3)] += 9
    for slot in range(answers):
        pool.open(slot, Answer(layout, Key(bytes([slot] * 32)), 11 * slot, prompt_length=1, end_token=0))
    slots = torch.arange(answers, device=device)
    tokens = [torch.zeros_like(slots)]
    for position in range(_STEPS):
        rows = Rows(range(answers), slots, torch.full_like(slots, position), tokens[-1])
        tokens.append(pool.step(torch.tensor(logits, device=device), rows).argmax(-1))
    return torch.stack(tokens).cpu()
