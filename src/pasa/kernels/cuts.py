"""Temperature and cuts, with each row's own settings: on the host row by row, on a device all at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch

from pasa.core.arrays import Floats, Ints

# Takes logits [rows, width], each row's k or None, and each row's p or None. Sets what is cut to -inf.
Truncate = Callable[[torch.Tensor, torch.Tensor | None, torch.Tensor | None], torch.Tensor]

_LOWEST = float(np.finfo(np.float32).min)
# A row is folded into this many layers. Their column-wise maxima show where the large logits are.
_LAYERS = 64


@dataclass(frozen=True)
class Cut:
    """Temperature, then min-p, then top-k (0 for none), then top-p. That is vLLM's order."""

    temperature: float = 1.0
    min_p: float = 0.0
    top_k: int = 0
    top_p: float = 1.0


@dataclass(frozen=True)
class Candidates:
    """The tokens that survive a cut, in ascending order, with probabilities that sum to 1."""

    tokens: Ints
    probabilities: Floats


def survivors(logits: Floats, cut: Cut) -> Candidates | None:
    """What one float32 row is sampled from. None if it has NaN, +inf or no possible token."""
    columns = len(logits) // _LAYERS
    folded, remainder = logits[: columns * _LAYERS].reshape(_LAYERS, columns), logits[columns * _LAYERS :]
    maxima = np.concatenate([np.maximum.reduce(folded), remainder])
    top = float(np.maximum.reduce(maxima))
    if not math.isfinite(top):
        return None
    floor = max(top + cut.temperature * math.log(cut.min_p), _LOWEST) if cut.min_p else _LOWEST
    if 0 < cut.top_k < len(maxima):
        # The kth largest of the maxima is at most the kth largest logit, and far cheaper to find.
        floor = max(floor, float(np.partition(maxima, -cut.top_k)[-cut.top_k]))
    live = (maxima[:columns] >= floor).nonzero()[0]
    every_token = _range(len(logits))
    if 8 * len(live) < columns:
        tokens = np.concatenate(
            [np.add.outer(every_token[: folded.size : columns], live).ravel(), every_token[folded.size :]]
        )
        tokens = tokens[logits.take(tokens) >= floor]
    else:
        tokens = every_token if logits.min() >= floor else (logits >= floor).nonzero()[0]
    values = logits if tokens is every_token else logits.take(tokens)
    if 0 < cut.top_k < len(values):
        # As in vLLM and transformers, tokens that tie with the last one stay.
        kept = values >= np.partition(values, -cut.top_k)[-cut.top_k]
        tokens, values = tokens[kept], values[kept]
    weights = values - np.float32(top)
    weights *= np.float32(1 / cut.temperature)
    np.exp(weights, out=weights)
    if cut.top_p < 1:
        nucleus = _nucleus(weights, cut.top_p)
        tokens, weights = tokens[nucleus], weights[nucleus]
    weights /= np.add.reduce(weights)
    return Candidates(tokens, weights)


def _nucleus(weights: Floats, top_p: float) -> Ints:
    """The places of the fewest largest weights that hold `top_p` of the total. Of equals, the last stay."""
    total = float(weights.sum())
    # Weights under this bound hold less than 1 - top_p together, so they need no sorting.
    places = (weights >= 0.99 * (1 - top_p) * total / len(weights)).nonzero()[0]
    large = weights.take(places)
    descending = np.sort(large)[::-1]
    size = min(int(descending.cumsum(dtype=np.float64).searchsorted(top_p * total)) + 1, len(large))
    kept = large > descending[size - 1]
    kept[(large == descending[size - 1]).nonzero()[0][np.count_nonzero(kept) - size :]] = True
    return places[kept]


@lru_cache(maxsize=4)
def _range(count: int) -> Ints:
    return np.arange(count)


def truncate_by_sorting(
    logits: torch.Tensor, top_k: torch.Tensor | None, top_p: torch.Tensor | None
) -> torch.Tensor:
    """A `Truncate` in plain torch. A row that has no cut has a k of the whole width, and a p of 1."""
    ascending, order = logits.sort(stable=True)
    if top_k is not None:
        floor = ascending.gather(1, logits.shape[1] - top_k.long()[:, None])
        ascending.masked_fill_(ascending < floor, -torch.inf)
    if top_p is not None:
        outside = ascending.softmax(-1).cumsum(-1) < 1 - top_p[:, None]
        outside[:, -1] = False
        ascending.masked_fill_(outside, -torch.inf)
    return logits.scatter_(1, order, ascending)
