"""Model Runner V2, which keeps each request in a slot and its tokens on the device."""

from typing import Any

import torch

from pasa.engines.vllm.worker import Request, Worker
from pasa.kernels import Cut, Rows


class SlotRows:
    """The pool's slots are vLLM's own. `states` is its record of them, and `drafts` the most in one step."""

    def __init__(self, worker: Worker, states: Any, drafts: int) -> None:
        self._worker, self._states, self._drafts = worker, states, drafts
        self._arrivals: dict[int, tuple[Request, Cut]] = {}

    def add(self, slot: int, params: Any) -> bool:
        """A pre-empted request comes back as a new one, and so goes on in another lane."""
        self._worker.close(slot)
        self._arrivals.pop(slot, None)
        if request := self._worker.accept(params):
            cut = Cut(params.temperature, params.min_p, max(params.top_k, 0), params.top_p)
            self._arrivals[slot] = request, cut
        return request is not None

    def open_arrivals(self) -> None:
        """Only now has vLLM written their prompts to the device."""
        for slot, (request, cut) in self._arrivals.items():
            length, filled = int(self._states.prompt_len.np[slot]), int(self._states.prefill_len.np[slot])
            self._worker.open(
                slot, request, self._states.all_token_ids.gpu[slot, :length], filled - length, cut
            )
        self._arrivals.clear()

    def apply(self, logits: torch.Tensor, context: Any) -> torch.Tensor:
        self.open_arrivals()
        rows = Rows(
            active=context.idx_mapping_np.tolist(),
            slots=context.expanded_idx_mapping,
            positions=context.pos,
            previous=context.input_ids,
            offsets=context.expanded_local_pos,
            drafts=self._drafts,
        )
        return self._worker.step(logits, rows)
