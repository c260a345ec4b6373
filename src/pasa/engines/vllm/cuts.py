"""The part of a request's sampling that vLLM would do after its logits processors, in vLLM's order.

The device finds a floor for each row that no surviving logit is below. Only what lies above it reaches the
host, where the exact cut is made.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from pasa.core.arrays import Floats, Ints
from pasa.engines.sampling import candidates
from pasa.engines.tensors import LOWEST, survivors

_GROUPS = 512
# In nats. Floors are lowered by this much, so that rounding on the device cannot lose a survivor.
_SLACK = 0.01


@dataclass(frozen=True)
class Cut:
    """Temperature, then min-p, then top-k (0 for none), then top-p."""

    temperature: float = 1.0
    min_p: float = 0.0
    top_k: int = 0
    top_p: float = 1.0


@dataclass(frozen=True)
class Shortlist:
    """A row's logits above its floor. `rest` is the probability of those below, where top-p needs it."""

    cut: Cut
    logits: Floats
    tokens: Ints | None
    rest: float

    def candidates(self) -> tuple[Ints, Floats]:
        cut = self.cut
        logits = self.logits if cut.temperature == 1 else self.logits / np.float32(cut.temperature)
        if 0 < cut.top_k < len(logits):
            # As in vLLM, tokens that tie with the last one stay.
            logits = np.where(logits < np.partition(logits, -cut.top_k)[-cut.top_k], -np.inf, logits)
        tokens, probabilities = candidates(logits, self.tokens)
        if cut.min_p > 0:
            tokens, probabilities = _keep(
                tokens, probabilities, probabilities >= cut.min_p * probabilities.max()
            )
        if cut.top_p < 1:
            tokens, probabilities = _keep(
                tokens, probabilities, _nucleus(probabilities, cut.top_p, self.rest)
            )
        return tokens, probabilities


def shortlists(logits: torch.Tensor, cuts: Sequence[Cut]) -> list[Shortlist]:
    """`logits` are float32, with one row for each cut."""
    floors, rests = logits.new_full((len(logits),), LOWEST), [0.0] * len(cuts)
    by_k, by_min_p, by_top_p = [], [], []
    for row, cut in enumerate(cuts):
        if 0 < cut.top_k < logits.shape[1]:
            by_k.append(row)
        elif cut.min_p > 0:
            by_min_p.append(row)
        elif cut.top_p < 1:
            by_top_p.append(row)
    if by_k:
        floors[by_k] = _top_k_floors(rows_of(logits, by_k), [cuts[row].top_k for row in by_k])
    if by_min_p:
        drops = [cuts[row].temperature * (math.log(cuts[row].min_p) - _SLACK) for row in by_min_p]
        floors[by_min_p] = rows_of(logits, by_min_p).amax(-1) + logits.new_tensor(drops)
    if by_top_p:
        floors[by_top_p], below = _top_p_floors(rows_of(logits, by_top_p), [cuts[row] for row in by_top_p])
        for row, rest in zip(by_top_p, below.tolist(), strict=True):
            rests[row] = rest
    found = survivors(logits, floors.clamp_(min=LOWEST))
    return [Shortlist(cut, *row, rest) for cut, row, rest in zip(cuts, found, rests, strict=True)]


def rows_of(logits: torch.Tensor, rows: list[int]) -> torch.Tensor:
    """`rows` ascend. Nothing is copied when they are the whole batch."""
    return logits if len(rows) == len(logits) else logits[rows]


def _top_k_floors(logits: torch.Tensor, ks: list[int]) -> torch.Tensor:
    """The kth largest of some groups' maxima is at most the kth largest logit, and far cheaper to find."""
    groups = max(_GROUPS, 4 * max(ks))
    depth = logits.shape[1] // groups
    if depth > 1:
        logits = logits[:, : depth * groups].unflatten(1, (depth, groups)).amax(1)
    places = torch.tensor(ks, device=logits.device)[:, None] - 1
    return logits.topk(max(ks)).values.gather(1, places)[:, 0]


def _top_p_floors(logits: torch.Tensor, cuts: list[Cut]) -> tuple[torch.Tensor, torch.Tensor]:
    """Tokens under (1 - p) / V weigh less than 1 - p together, so none is in the nucleus."""
    settings = [(cut.temperature, math.log((1 - cut.top_p) / logits.shape[1]) - _SLACK) for cut in cuts]
    temperatures, least = logits.new_tensor(settings).unbind(1)
    scaled = logits / temperatures[:, None]
    probabilities = scaled.softmax(-1)
    floors = (least + scaled.amax(-1) - probabilities.amax(-1).log()) * temperatures
    return floors, probabilities.mul_(logits < floors[:, None]).sum(-1)


def _nucleus(probabilities: Floats, top_p: float, rest: float) -> Ints:
    """The places of the fewest likeliest tokens whose share of the whole row reaches `top_p`."""
    descending = np.sort(probabilities)[::-1]
    size = min(int(descending.cumsum().searchsorted(top_p / (1 - rest))) + 1, len(descending))
    above, tied = (
        np.flatnonzero(test(probabilities, descending[size - 1])) for test in (np.greater, np.equal)
    )
    return np.concatenate([above, tied[len(above) - size :]])


def _keep(tokens: Ints, probabilities: Floats, which: np.ndarray) -> tuple[Ints, Floats]:
    kept = probabilities[which]
    return tokens[which], kept / kept.sum()
