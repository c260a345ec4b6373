"""Model Runner V2, which keeps each request in a slot and its tokens on the device."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from pasa.engines.vllm.cuts import Cut
from pasa.engines.vllm.responses import Response, Responses, Row

# No scheme looks further back.
_REMEMBERED = 32


class Tail(Sequence[int]):
    """A history of `length` tokens, of which only the latest are on the host."""

    def __init__(self, length: int, latest: list[int]) -> None:
        self._length, self._latest = length, latest

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        places = range(self._length)[index]
        if isinstance(places, range):
            return [self._latest[place - self._length] for place in places]
        return self._latest[places - self._length]


@dataclass
class _Slot:
    response: Response
    stops: frozenset[int]
    max_tokens: int | None


class SlotRows:
    def __init__(self, responses: Responses, states: Any) -> None:
        self._responses, self._states = responses, states
        self._slots: dict[int, _Slot] = {}

    def add(self, slot: int, params: Any) -> bool:
        """A pre-empted request comes back as a new one, and so goes on with a new marker."""
        self._slots.pop(slot, None)
        cut = Cut(params.temperature, params.min_p, max(params.top_k, 0), params.top_p)
        if response := self._responses.open(params, cut):
            stops = frozenset({params.eos_token_id, *(params.stop_token_ids or ())} - {None})
            self._slots[slot] = _Slot(response, stops, params.max_tokens)
        return response is not None

    def apply(self, logits: torch.Tensor, context: Any) -> torch.Tensor:
        slots = context.idx_mapping_np.tolist()
        prompts, prefills = self._states.prompt_len.np, self._states.prefill_len.np
        rows: list[Row] = []
        for row, (slot, (last, *window)) in enumerate(zip(slots, self._fetch(context), strict=True)):
            # A row that is still reading its prompt has logits too, which vLLM throws away.
            if slot in self._slots and last + 1 >= prefills[slot]:
                rows.append((row, self._slots[slot].response, Tail(last + 1 - int(prompts[slot]), window)))
        for (row, _, history), token in zip(rows, self._responses.step(logits, rows), strict=True):
            self._release_if_ended(self._slots[slots[row]], history, token)
        return logits

    def _fetch(self, context: Any) -> list[list[int]]:
        """Each row's last position and then its latest tokens, in one copy from the device."""
        last = context.pos.long()[:, None]
        places = (last + torch.arange(1 - _REMEMBERED, 1, device=last.device)).clamp_(min=0)
        window = self._states.all_token_ids.gpu[context.expanded_idx_mapping.long()[:, None], places]
        return torch.cat([last, window.long()], 1).tolist()

    @staticmethod
    def _release_if_ended(slot: _Slot, history: Sequence[int], token: int) -> None:
        """vLLM does not say when a request ends. Should one go on after all, it gets a new marker.

        Asynchronous scheduling runs one step past a stop token.
        """
        full = slot.max_tokens is not None and len(history) + 1 >= slot.max_tokens
        if full or not slot.stops.isdisjoint([*history[-1:], token]):
            slot.response.marker = None
