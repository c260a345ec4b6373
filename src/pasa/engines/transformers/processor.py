"""The last logits processor of a call, which leaves the sampler only the marker's token."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from transformers import LogitsProcessor

from pasa.engines import metrics
from pasa.engines.stack import called_by
from pasa.errors import MarkingError
from pasa.kernels import FAILURE, Answer, Pool, Rows, open_pool
from pasa.schemes.protocol import Marker

# Steps that can be taken back exactly. transformers drafts 20 tokens at a time by default.
_REWINDABLE = 64
# Steps whose tokens are kept, to be compared with what `generate` returns. Finding them costs a pass.
_WITNESSED = 16


@dataclass(frozen=True)
class Drafts:
    """How a call speculates. A draft model that shares the vocabulary needs neither flag.

    `late`: the first step that is taken back may come after the first token. `foreign`: the drafter's logits
    are made up, as in prompt lookup, or belong to another tokenizer, so they are left alone.
    """

    late: bool = False
    foreign: bool = False


class PoolProcessor(LogitsProcessor):
    """The answers of one `generate` call, in a pool with a slot for each row. A step never waits for a GPU.

    Under assisted generation a position comes several times: for the draft model, which so guesses with the
    same clocks, and for the main model. The pool then goes back to the state that it had there.
    """

    def __init__(
        self,
        answer_of_row: Callable[[int], Answer],
        prompt_length: int | None = None,
        endings: frozenset[int] = frozenset(),
        drafts: Drafts = Drafts(),  # noqa: B008 (frozen)
    ) -> None:
        self._answer_of_row, self._prompt_length = answer_of_row, prompt_length
        self._ending_ids, self._drafts, self._rewinds = sorted(endings), drafts, drafts.late
        self._answers: list[Answer] = []
        self._next = 0
        self._restarts = 0
        # All three are keyed by a position in the answer: the state before it, and the outcome of its step.
        self._saved: dict[int, Any] = {}
        self._tokens: dict[int, torch.Tensor] = {}
        self._evidence: dict[int, torch.Tensor] = {}

    @property
    def started(self) -> bool:
        return bool(self._answers)

    @property
    def evidence(self) -> list[float]:
        if not self.started:
            return []
        return self._evidence.get(self._next - 1, self._pool.evidence()).tolist()

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        if self._drafts.foreign and called_by("get_candidates"):
            return scores
        if self._prompt_length is None:
            self._prompt_length = input_ids.shape[1]
        if not self.started:
            self._open(scores)
        if len(scores) != len(self._answers):
            raise MarkingError("the number of rows changed mid-call, so their marks would be mixed up")
        position = input_ids.shape[1] - self._prompt_length
        self._go_to(position)
        # The caller may keep `scores`, as the model's own logits.
        logits = scores.to(self._slots.device, torch.float32, copy=True).contiguous()
        logits = self._pool.step(logits, self._rows(input_ids, position))
        if self._pool.failures():
            _fail()
        if position < _WITNESSED:
            self._tokens[position] = logits.max(-1).indices
        if self._rewinds:
            self._evidence[position] = self._pool.evidence()
        return logits.to(scores)

    def wrote(self, sequences: Any) -> bool:
        """End the call, and say whether its answers are mostly the marker's: a custom loop may add words."""
        self._saved.clear()
        if self._pool.failed().any():
            _fail()
        if not isinstance(sequences, torch.Tensor) or sequences.shape[:-1] != (len(self._answers),):
            return True  # a form that only the loop's author knows
        sequences = sequences.to(self._slots.device)
        # A custom loop may leave the prompts out.
        for answers in (sequences[:, self._prompt_length :], sequences):
            if answers.shape[1] and self._chose(answers):
                # Drafts may have been marked past the end, and their evidence does not count.
                self._next = min(self._next, answers.shape[1])
                return True
        return False

    def _chose(self, answers: torch.Tensor) -> bool:
        """`answers` is [rows, tokens]. At least half must have had a step, and match where that is known."""
        opening = answers[:, :_WITNESSED]
        chosen = torch.stack([torch.full_like(self._slots, -1), *self._tokens.values()], 1)
        written = ~torch.isin(opening, self._endings)
        ours = written & (opening[:, :, None] == chosen[:, None, :]).any(-1)
        return 2 * self._next >= answers.shape[1] and bool(2 * ours.sum() >= written.sum())

    def _open(self, scores: torch.Tensor) -> None:
        (rows, width), device = scores.shape, scores.device
        self._answers = [replace(self._answer_of_row(row), prompt_length=1) for row in range(rows)]
        self._pool: Pool = open_pool(self._answers[0].scheme, rows, width, device)
        self._slots = torch.arange(rows, device=device)
        self._endings = torch.tensor(self._ending_ids, dtype=torch.long, device=device)
        for slot, answer in enumerate(self._answers):
            self._pool.open(slot, answer)

    def _rows(self, input_ids: torch.Tensor, position: int) -> Rows:
        """The pool is told of a prompt of one token. A row that has ended is padded, and sits out."""
        positions = torch.full_like(self._slots, position)
        if position == 0:
            return Rows(range(len(positions)), self._slots, positions, previous=positions)
        previous = input_ids[:, -1].to(positions)
        positions.masked_fill_((previous[:, None] == self._endings).any(1), -1)
        return Rows(range(len(positions)), self._slots, positions, previous)

    def _go_to(self, position: int) -> None:
        """Saving costs a copy at each step, so it starts only once a call is known to rewind."""
        if position < self._next:
            self._rewinds = True
            if position in self._saved:
                self._pool.restore(self._saved[position])
            else:
                self._restart(position)
            self._saved.clear()
        if self._rewinds:
            self._saved[position] = self._pool.save()
            self._saved.pop(position - _REWINDABLE, None)
        self._next = position + 1

    def _restart(self, position: int) -> None:
        """Midway, the clocks of the answers' lanes are partly spent, so they go on in other lanes."""
        self._restarts += position > 0
        for slot, answer in enumerate(self._answers):
            index = answer.index + self._restarts * len(self._answers)
            self._pool.open(slot, replace(answer, index=index, written=position))


class MarkingProcessor(PoolProcessor):
    """The same for markers of any kind, which `start_marker` makes for each row. They run on the host."""

    def __init__(
        self,
        start_marker: Callable[[int], Marker],
        prompt_length: int | None = None,
        endings: frozenset[int] = frozenset(),
    ) -> None:
        scheme: Any = _Markers(start_marker)
        super().__init__(lambda row: Answer(scheme, scheme, 0, 0, 0, row), prompt_length, endings)


@dataclass(frozen=True)
class _Markers:
    """Stands in for both the scheme and the key."""

    start: Callable[[int], Marker]

    def marker(self, key: Any, nonce: int, index: int) -> Marker:
        return self.start(index)


def _fail() -> None:
    metrics.count_failure()
    raise MarkingError(f"{FAILURE}: check its precision and the other logits processors")
