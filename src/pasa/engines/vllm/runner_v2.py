"""Model Runner V2, which keeps each request in a slot and its tokens on the device."""

from typing import Any

import torch

from pasa.engines.vllm.worker import VllmWorker
from pasa.engines.worker import Request
from pasa.kernels import Cut, Rows


class SlotRows:
    """The pool's slots are vLLM's own. `states` is its record of them, and `drafts` the most in one step."""

    def __init__(self, worker: VllmWorker, states: Any, drafts: int) -> None:
        self._worker, self._states, self._drafts = worker, states, drafts
        self._arrivals: dict[int, Request] = {}

    def add(self, slot: int, params: Any) -> bool:
        """A pre-empted request comes back as a new one, and so goes on in another lane."""
        self._worker.close(slot)
        self._arrivals.pop(slot, None)
        cut = Cut(params.temperature, params.min_p, max(params.top_k, 0), params.top_p)
        if request := self._worker.accept(params, cut):
            self._arrivals[slot] = request
        return request is not None

    def open_arrivals(self) -> None:
        """Only now has vLLM written their prompts to the device."""
        for slot, request in self._arrivals.items():
            length, filled = int(self._states.prompt_len.np[slot]), int(self._states.prefill_len.np[slot])
            prompt = self._states.all_token_ids.gpu[slot, :length]
            self._worker.open_after(prompt, slot, request, filled - length)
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
