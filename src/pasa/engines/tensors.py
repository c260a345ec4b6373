"""Between torch logits and markers."""

from collections.abc import Iterator, Sequence

import torch

from pasa.core.arrays import Floats, Ints
from pasa.engines.sampling import candidates


def row_candidates(logits: torch.Tensor) -> Iterator[tuple[Ints, Floats]]:
    """Each row's possible tokens and their probabilities."""
    logits = logits.detach().float()
    if logits.device.type == "cpu":
        return map(candidates, logits.numpy())
    return gathered_candidates(logits)


def gathered_candidates(logits: torch.Tensor) -> Iterator[tuple[Ints, Floats]]:
    """Select on the device, so that only the survivors of a cut are copied to the host."""
    widest = int((logits != -torch.inf).sum(-1).max())
    if widest * 2 > logits.shape[-1]:
        return map(candidates, logits.cpu().numpy())
    values, tokens = logits.topk(max(widest, 1), sorted=False)
    tokens, order = tokens.sort()
    return map(candidates, values.gather(-1, order).cpu().numpy(), tokens.cpu().numpy())


def force(logits: torch.Tensor, tokens: Sequence[int]) -> torch.Tensor:
    """Logits that leave the engine's sampler one token in each row."""
    chosen = torch.tensor(tokens, device=logits.device)[:, None]
    return torch.full_like(logits, -torch.inf).scatter_(-1, chosen, 0.0)
