"""Between torch logits and markers."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from pasa.core.arrays import Floats, Ints
from pasa.engines.sampling import candidates

# A row's logits and their tokens; None where the row is whole, so that place names the token.
Survivors = tuple[Floats, Ints | None]
LOWEST = torch.finfo(torch.float32).min


def row_candidates(logits: torch.Tensor) -> Iterator[tuple[Ints, Floats]]:
    """Each row's possible tokens and their probabilities."""
    logits = logits.detach().float()
    if logits.device.type == "cpu":
        return map(candidates, logits.numpy())
    return gathered_candidates(logits)


def gathered_candidates(logits: torch.Tensor) -> Iterator[tuple[Ints, Floats]]:
    """Select on the device, so that only the survivors of a cut are copied to the host."""
    floors = logits.new_full((len(logits),), LOWEST)
    return (candidates(*row) for row in gathered_survivors(logits, floors))


def survivors(logits: torch.Tensor, floors: torch.Tensor) -> list[Survivors]:
    """The logits of each row that are not below its floor. NaN is kept, for `candidates` to report."""
    if logits.device.type != "cpu":
        return gathered_survivors(logits, floors)
    rows: list[Survivors] = []
    for row, floor in zip(logits.numpy(), floors.numpy(), strict=True):
        tokens = np.flatnonzero(~(row < floor))
        rows.append((row, None) if len(tokens) == len(row) else (row[tokens], tokens))
    return rows


def gathered_survivors(logits: torch.Tensor, floors: torch.Tensor) -> list[Survivors]:
    """The same from any device. A row is copied whole only if most of it survives."""
    kept = ~(logits < floors[:, None])
    counts = kept.sum(-1)
    dense = counts * 2 > logits.shape[-1]
    whole = iter(logits[dense].masked_fill_(~kept[dense], -torch.inf).cpu().numpy())
    kept[dense] = False
    places, tokens = kept.nonzero(as_tuple=True)
    ends = counts.masked_fill(dense, 0).cumsum(0).tolist()
    pieces = (np.split(part.cpu().numpy(), ends[:-1]) for part in (logits[places, tokens], tokens))
    return [
        (next(whole), None) if is_dense else (values, names)
        for is_dense, values, names in zip(dense.tolist(), *pieces, strict=True)
    ]


def force(logits: torch.Tensor, tokens: Sequence[int]) -> torch.Tensor:
    """Logits that leave the engine's sampler one token in each row."""
    return force_rows(torch.empty_like(logits), range(len(logits)), tokens)


def force_rows(logits: torch.Tensor, rows: Sequence[int], tokens: Sequence[int]) -> torch.Tensor:
    """The same in place, for some distinct rows."""
    if logits.device.type == "cpu" and logits.dtype == torch.float32:
        # For a small batch, torch's dispatch would cost more than the writes.
        array = logits.detach().numpy()
        for row, token in zip(rows, tokens, strict=True):
            array[row].fill(-np.inf)
            array[row, token] = 0.0
        return logits
    places, chosen = torch.tensor([rows, tokens], device=logits.device)
    logits.index_fill_(0, places, -torch.inf)
    logits[places, chosen] = 0.0
    return logits
