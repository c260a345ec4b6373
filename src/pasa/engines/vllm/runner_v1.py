"""The older model runner (up to vLLM 0.33), which has no slots and reports each change to its batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from pasa.engines.vllm.worker import VllmWorker
from pasa.engines.worker import Request
from pasa.kernels import Cut, Rows
from pasa.kernels.noise import upload

_PARKED = "_pasa_parked"
# Under asynchronous scheduling, this stands for a token that has not reached the host yet.
_PLACEHOLDER = -1


@dataclass(eq=False)
class _Entry:
    """`tokens` is vLLM's own list, which it keeps up to date. `slot` is None until the answer has one."""

    request: Request
    prompt: torch.Tensor
    tokens: Sequence[int]
    slot: int | None = None


class BatchRows:
    """The pool has `slots` + 1 slots. The last is never opened, and stands for every unmarked row."""

    def __init__(self, worker: VllmWorker, slots: int) -> None:
        self._worker, self._unmarked = worker, slots
        self._rows: dict[int, tuple[Any, _Entry]] = {}
        # The slots that no row holds, longest idle first, each with the parked answer that it last served.
        self._idle: dict[int, _Entry | None] = dict.fromkeys(range(slots))

    def update(self, change: Any) -> None:
        """vLLM's order is removed, added, moved. An addition or a one-way move may replace a row."""
        replaced = [row for row, *_ in change.added]
        for row in (*change.removed, *replaced):
            self._park(row)
        for row, params, prompt, tokens in change.added:
            if entry := self._resume(params, tokens) or self._start(params, prompt, tokens):
                self._rows[row] = params, entry
        for source, target, direction in change.moved:
            if direction.name != "SWAP":
                self._park(target)
            moved = {target: self._rows.pop(source, None), source: self._rows.pop(target, None)}
            self._rows.update({row: held for row, held in moved.items() if held})

    def apply(self, logits: torch.Tensor) -> torch.Tensor:
        if not self._rows:
            return logits
        slots, positions, previous = table = np.zeros((3, len(logits)), np.int64)
        slots.fill(self._unmarked)
        for row, (_, entry) in sorted(self._rows.items()):
            # vLLM also samples after each chunk of a prompt, and throws the token away. So an answer starts
            # afresh until it has one.
            slots[row] = entry.slot if entry.slot is not None and entry.tokens else self._open(entry)
            positions[row] = len(entry.prompt) + len(entry.tokens) - 1
            previous[row] = entry.tokens[-1] if entry.tokens else 0
        return self._worker.step(logits, Rows(slots.tolist(), *upload(table, logits.device)))

    def _start(self, params: Any, prompt: Sequence[int] | None, tokens: Sequence[int]) -> _Entry | None:
        # Temperature and min-p come before an argmax-invariant processor.
        cut = Cut(top_k=max(params.top_k, 0), top_p=params.top_p)
        request = self._worker.accept(params, cut)
        return _Entry(request, torch.tensor(prompt or [0]), tokens) if request else None

    def _open(self, entry: _Entry) -> int:
        if entry.slot is None:
            entry.slot = next(iter(self._idle))
            if evicted := self._idle.pop(entry.slot):
                evicted.slot = None
        self._worker.open_after(entry.prompt, entry.slot, entry.request, len(entry.tokens))
        return entry.slot

    def _park(self, row: int) -> None:
        """A row leaves when it ends, but also whenever it is not scheduled, and vLLM does not say which.

        So its entry goes onto its parameters, which vLLM keeps for exactly as long as the request lives, and
        its slot is the last to be given away.
        """
        if held := self._rows.pop(row, None):
            params, entry = held
            params.__dict__.setdefault(_PARKED, []).append(entry)
            if entry.slot is not None:
                self._idle[entry.slot] = entry

    def _resume(self, params: Any, tokens: Sequence[int]) -> _Entry | None:
        """Siblings may share their parameters, and vLLM may have rebuilt the list, so match by content."""
        parked: list[_Entry] = params.__dict__.get(_PARKED, [])
        for entry in parked:
            if len(entry.tokens) == len(tokens) and all(
                old in (new, _PLACEHOLDER) for old, new in zip(entry.tokens, tokens, strict=True)
            ):
                parked.remove(entry)
                if entry.slot is not None:
                    del self._idle[entry.slot]
                entry.tokens = tokens
                return entry
        return None
