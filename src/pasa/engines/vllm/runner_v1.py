"""The older model runner, which reports each change to its batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from pasa.engines.vllm.cuts import Cut
from pasa.engines.vllm.responses import Response, Responses

_PARKED = "_pasa_parked"
# Under asynchronous scheduling, this stands for a token that has not reached the host yet.
_PLACEHOLDER = -1


@dataclass
class _Entry:
    """`tokens` is vLLM's own list, which it keeps up to date."""

    params: Any
    response: Response
    tokens: Sequence[int]


class BatchRows:
    def __init__(self, responses: Responses) -> None:
        self._responses = responses
        self._rows: dict[int, _Entry] = {}

    def update(self, change: Any) -> None:
        """vLLM's order is removed, added, moved. An addition or a one-way move may replace a row."""
        replaced = [row for row, *_ in change.added]
        for row in (*change.removed, *replaced):
            self._park(self._rows.pop(row, None))
        for row, params, _, tokens in change.added:
            # Temperature and min-p come before an argmax-invariant processor.
            cut = Cut(top_k=max(params.top_k, 0), top_p=params.top_p)
            if response := self._resume(params, tokens) or self._responses.open(params, cut):
                self._rows[row] = _Entry(params, response, tokens)
        for source, target, direction in change.moved:
            moved, displaced = self._rows.pop(source, None), self._rows.pop(target, None)
            if moved:
                self._rows[target] = moved
            if displaced and direction.name == "SWAP":
                self._rows[source] = displaced
            else:
                self._park(displaced)

    def apply(self, logits: torch.Tensor) -> torch.Tensor:
        rows = [(row, entry.response, entry.tokens) for row, entry in sorted(self._rows.items())]
        self._responses.step(logits, rows)
        return logits

    @staticmethod
    def _park(entry: _Entry | None) -> None:
        """A row leaves when it ends, but also whenever it is not scheduled, and vLLM does not say which.

        So its state goes onto its parameters, which vLLM keeps for exactly as long as the request lives.
        """
        if entry and entry.tokens:
            entry.params.__dict__.setdefault(_PARKED, []).append((entry.response, entry.tokens))

    @staticmethod
    def _resume(params: Any, tokens: Sequence[int]) -> Response | None:
        """Siblings may share their parameters, and vLLM may have rebuilt the list, so match by content."""
        parked: list[tuple[Response, Sequence[int]]] = params.__dict__.get(_PARKED, [])
        for place, (_, earlier) in enumerate(parked):
            if len(earlier) == len(tokens) and all(
                old in (new, _PLACEHOLDER) for old, new in zip(earlier, tokens, strict=True)
            ):
                return parked.pop(place)[0]
        return None
