"""Pools that keep their state on the host. Logits on another device are copied to the host at each step."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from pasa.core.arrays import Floats
from pasa.kernels.cuts import Candidates, survivors
from pasa.kernels.pool import Answer, Rows
from pasa.schemes.protocol import Marker

# Rows are raced together until they hold this many candidates, which keeps the work in the caches.
_BATCH_CANDIDATES = 20_000


@dataclass(frozen=True)
class Turn:
    """One token to choose. The answer has `length` tokens so far, and ends with `previous` if it has any."""

    row: int
    slot: int
    length: int
    previous: int
    candidates: Candidates


class HostPool(ABC):
    """Follows the rows, the drafts and the failures. A subclass chooses the tokens."""

    def __init__(self, slots: int) -> None:
        self._answers: dict[int, Answer] = {}
        self._evidence, self._failed = np.zeros(slots), np.zeros(slots, bool)
        self._failures = 0

    def open(self, slot: int, answer: Answer) -> None:
        self._answers[slot] = answer
        self._evidence[slot], self._failed[slot] = 0, False

    def close(self, slot: int) -> None:
        self._answers.pop(slot, None)

    def save(self) -> dict[str, Any]:
        return self._copied(vars(self))

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(self._copied(saved))

    def _copied(self, state: dict[str, Any]) -> dict[str, Any]:
        return deepcopy(state, {id(part): part for part in self._shared()})

    def _shared(self) -> list[object]:
        """What saved states need no copy of, because it never changes or holds nothing between steps."""
        return [answer.scheme for answer in self._answers.values()]

    def evidence(self) -> torch.Tensor:
        return torch.tensor(self._evidence)

    def failed(self) -> torch.Tensor:
        return torch.tensor(self._failed)

    def failures(self) -> int:
        return self._failures

    def step(self, logits: torch.Tensor, rows: Rows) -> torch.Tensor:
        on_host = logits.detach().to("cpu", torch.float32)
        array = on_host.numpy()
        slots, positions, previous = rows.slots.tolist(), rows.positions.tolist(), rows.previous.tolist()
        offsets = [0] * len(slots) if rows.offsets is None else rows.offsets.tolist()
        waiting = [row for row, offset in enumerate(offsets) if offset == 0][: len(rows.active)]
        while waiting:
            chosen = dict(self._round(array, [(r, slots[r], positions[r], previous[r]) for r in waiting]))
            for row, token in chosen.items():
                array[row, token] = 0
            waiting = [
                row + 1
                for row, token in chosen.items()
                if row + 1 < len(offsets) and offsets[row + 1] > 0 and previous[row + 1] == token
            ]
        return logits if on_host.data_ptr() == logits.data_ptr() else logits.copy_(on_host)

    def _round(self, logits: Floats, rows: list[tuple[int, int, int, int]]) -> Iterator[tuple[int, int]]:
        """Takes at most one row of each answer. Yields each row that it has blanked, with its token."""
        turns: list[Turn] = []
        size = 0
        for row, slot, position, previous in rows:
            answer = self._answers.get(slot)
            if answer is None or (length := position + 1 - answer.prompt_length) < answer.written:
                continue
            sound = not self._failed[slot] and (previous >= 0 or not length)
            candidates = survivors(logits[row], answer.cut) if sound else None
            logits[row].fill(-np.inf)
            if candidates is None:
                self._failures += not self._failed[slot]
                self._failed[slot] = True
                yield row, answer.end_token
                continue
            turns.append(Turn(row, slot, length, previous, candidates))
            size += len(candidates.tokens)
            if size >= _BATCH_CANDIDATES:
                yield from zip((turn.row for turn in turns), self._choose(turns), strict=True)
                turns, size = [], 0
        if turns:
            yield from zip((turn.row for turn in turns), self._choose(turns), strict=True)

    @abstractmethod
    def _choose(self, turns: list[Turn]) -> list[int]:
        """A token for each turn. It also brings `_evidence` up to date."""


@dataclass
class _Written:
    marker: Marker
    history: list[int] = field(default_factory=list)


class ReferencePool(HostPool):
    """One `Marker` for each slot. It serves any scheme, and undoes its steps when a position comes again."""

    def __init__(self, slots: int) -> None:
        super().__init__(slots)
        self._written: dict[int, _Written] = {}

    def open(self, slot: int, answer: Answer) -> None:
        super().open(slot, answer)
        self._written[slot] = _Written(answer.scheme.marker(answer.key, int(answer.nonce), answer.index))

    def close(self, slot: int) -> None:
        super().close(slot)
        self._written.pop(slot, None)

    def _choose(self, turns: list[Turn]) -> list[int]:
        tokens = []
        for turn in turns:
            written, options = self._written[turn.slot], turn.candidates
            # Tokens from before the slot was opened are unknown. That costs the evidence of one context.
            written.history += [0] * (turn.length - len(written.history))
            written.history[max(turn.length - 1, 0) :] = [turn.previous] if turn.length else []
            probabilities = options.probabilities.astype(np.float64)
            tokens.append(
                written.marker.choose(written.history, options.tokens, probabilities / probabilities.sum())
            )
            self._evidence[turn.slot] = written.marker.evidence
        return tokens
