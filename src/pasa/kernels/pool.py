"""The interface between an engine and a batched marker.

An engine opens a slot for each answer, and calls `step` on its logits before it samples:

    pool.open(3, Answer(scheme, key, nonce, prompt_length=12, end_token=2, cut=Cut(temperature=0.7)))
    logits = pool.step(logits, Rows(active=[3], slots=slots, positions=positions, previous=input_ids))

Each marked row comes back with one possible token, so the engine's own sampler has to take it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import torch

from pasa.core.keys import Key
from pasa.kernels.cuts import Cut
from pasa.schemes.protocol import Scheme

FAILURE = "the model gave NaN or infinite logits, no possible token, or a negative token id"


@dataclass(frozen=True)
class Answer:
    """All that marking one answer needs.

    `scheme` may differ from the pool's only in its number of lanes. `nonce` and `index` are those of
    `Scheme.marker`; the nonce may be a scalar on the device. An answer that is taken up midway has `written`
    tokens already. If marking fails, every later row of the answer is forced to `end_token`.
    """

    scheme: Scheme
    key: Key
    nonce: int | torch.Tensor
    prompt_length: int
    end_token: int
    index: int = 0
    written: int = 0
    cut: Cut = Cut()


@dataclass(frozen=True)
class Rows:
    """What each row of the logits is. The tensors have one entry for each row, on the logits' device.

    `previous` is the token that the model was fed, and `positions` is where that token stands, counted from
    the start of the prompt. A row whose position is still inside the prompt is left alone, as is a row of a
    closed slot. `active` lists each answer's slot again, on the host.

    Under speculative decoding, an answer has up to `drafts` + 1 adjacent rows, numbered from 0 by `offsets`,
    and `previous` holds the drafts. A row is marked only if its draft is the token chosen in the row above.
    The engine therefore accepts exactly those drafts, and nothing ever has to be undone.
    """

    active: Sequence[int]
    slots: torch.Tensor
    positions: torch.Tensor
    previous: torch.Tensor
    offsets: torch.Tensor | None = None
    drafts: int = 0


class Pool(Protocol):
    """A fixed number of slots, each with the state of one answer. Use it from one thread."""

    def open(self, slot: int, answer: Answer) -> None:
        """Start an answer. Nothing is kept of the slot's last one."""

    def close(self, slot: int) -> None:
        """Leave the slot's rows alone from now on. Its evidence stays readable."""

    def step(self, logits: torch.Tensor, rows: Rows) -> torch.Tensor:
        """Choose a token for each row of `logits` [rows, width], and rule out the others, mostly in place."""

    def save(self) -> Any:
        """A copy of every slot's state, for an engine that takes steps back. It suits a pool of few slots."""

    def restore(self, saved: Any) -> None:
        """Go back to what `save` returned, any number of times, as long as no slot has opened since."""

    def evidence(self) -> torch.Tensor:
        """Nats of evidence in each slot's answer so far."""

    def failed(self) -> torch.Tensor:
        """Whether each slot's answer has failed."""

    def failures(self) -> int:
        """How many answers have ever failed. It never waits for the device, so it may lag a step or two."""
