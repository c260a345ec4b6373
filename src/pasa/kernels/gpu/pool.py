"""The pool's tables on the device, and the launches of one step. Nothing here waits for the device."""

import math
from typing import cast

import numpy as np
import torch
import triton

from pasa.kernels.cuts import Cut, Truncate, truncate_by_sorting
from pasa.kernels.gpu import aes, race, state
from pasa.kernels.noise import upload
from pasa.kernels.pool import Answer, Rows
from pasa.schemes.layered.layout import BUCKETS, DOMAIN, Layout

# Logits for each program, and its warps. Sixteen values a thread keep the gathers in registers.
_BLOCK, _WARPS = 4096, 8


class GpuPool:
    """`race.py` describes the tables. They are all allocated here, before the first step."""

    @torch.inference_mode(False)
    def __init__(
        self,
        layout: Layout,
        slots: int,
        width: int,
        device: torch.device,
        truncate: Truncate = truncate_by_sorting,
    ) -> None:
        self._layout, self._truncate = layout, truncate

        def zeros(*shape: int, dtype: torch.dtype) -> torch.Tensor:
            return torch.zeros(shape, dtype=dtype, device=device)

        self._integers = zeros(slots, state.INTEGERS.value, dtype=torch.int64)
        self._floats = zeros(slots, state.FLOATS.value, dtype=torch.float32)
        self._meaning = zeros(slots, layout.map.size, dtype=torch.float32)
        self._rates = zeros(slots, BUCKETS + layout.map.size, dtype=torch.int32)
        self._wording = zeros(slots, layout.segment, BUCKETS, dtype=torch.float32)
        self._contexts = zeros(slots, layout.segment, dtype=torch.int64)
        self._outcomes = zeros(slots, state.OUTCOMES.value, dtype=torch.int32)
        self._next_cursor = zeros(slots, dtype=torch.int64)
        self._no_offsets = zeros(slots, dtype=torch.int32)
        self._failures = zeros(1, dtype=torch.int32)
        self._state = (
            self._integers,
            self._floats,
            self._meaning,
            self._wording,
            self._contexts,
            self._failures,
        )
        self._device = self._failures.device
        self._places = torch.arange(slots, device=device)
        self._seen_failures = torch.zeros(
            1, dtype=torch.int32, device="cpu", pin_memory=device.type == "cuda"
        )
        self._rare, self._aes = (
            upload(layout.rare.astype(np.int8), device),
            upload(aes.lookup_table(), device),
        )
        self._fit(width)

        self._cuts: dict[int, Cut] = {}
        # Changes to slots are sent together, ahead of the next step. None closes a slot.
        self._staged: dict[int, Answer | None] = dict.fromkeys(range(slots))

    def open(self, slot: int, answer: Answer) -> None:
        self._staged[slot], self._cuts[slot] = answer, answer.cut

    def close(self, slot: int) -> None:
        if self._cuts.pop(slot, None) is not None:
            self._staged[slot] = None

    def save(self) -> list[torch.Tensor]:
        self._send_staged()
        return [table.clone() for table in self._state]

    def restore(self, saved: list[torch.Tensor]) -> None:
        for table, copy in zip(self._state, saved, strict=True):
            table.copy_(copy)
        self._seen_failures.copy_(self._failures, non_blocking=True)

    def evidence(self) -> torch.Tensor:
        self._send_staged()
        return self._floats[:, state.EVIDENCE.value].clone()

    def failed(self) -> torch.Tensor:
        self._send_staged()
        return self._integers[:, state.FAILED.value] != 0

    def failures(self) -> int:
        return int(self._seen_failures)

    def step(self, logits: torch.Tensor, rows: Rows) -> torch.Tensor:
        cuts = [self._cuts[slot] for slot in rows.active if slot in self._cuts]
        if not cuts:
            return logits
        if logits.shape[1] != self._width:
            self._fit(logits.shape[1])
        self._send_staged()
        logits, scaled = self._cut(logits if logits.stride(1) == 1 else logits.contiguous(), rows, cuts)
        answers, cursor = len(rows.active), self._places
        if rows.offsets is not None and len(logits) > answers:
            cursor = torch.searchsorted((rows.offsets == 0).cumsum(0), self._places[:answers], right=True)
        # Triton launches on the current device, which need not be the one that holds the last layer.
        with torch.cuda.device(self._device if self._device.type == "cuda" else -1):
            for _ in range(1 + min(rows.drafts, len(logits) - answers)):
                self._round(logits, scaled, rows, cursor)
                cursor = self._next_cursor
        self._seen_failures.copy_(self._failures, non_blocking=True)
        return logits

    def _round(self, logits: torch.Tensor, scaled: bool, rows: Rows, cursor: torch.Tensor) -> None:
        layout, answers, blocks = self._layout, len(rows.active), triton.cdiv(self._width, _BLOCK)
        sizes = {"WIDTH": self._width, "CLUSTERS": layout.map.size, "num_warps": _WARPS}
        batch = (
            logits,
            logits.stride(0),
            int(scaled),
            cursor,
            rows.slots.contiguous(),
            rows.positions.contiguous(),
            rows.previous.contiguous(),
            self._ends,
        )
        shared = (*batch, self._integers, self._floats, self._weights, self._meaning)
        clocks = (*shared, self._clusters, self._rates, self._soonest, float(layout.opening))
        race.normalise[blocks, answers](
            *shared, self._rare, self._aes, SEGMENT=layout.segment, BLOCK=_BLOCK, BLOCKS=blocks, **sizes
        )
        race.add_rates[blocks, answers](*clocks, SEGMENT=layout.segment, BLOCK=_BLOCK, BLOCKS=blocks, **sizes)
        race.race[1, answers](
            *clocks,
            self._no_offsets if rows.offsets is None else rows.offsets.contiguous(),
            len(logits),
            self._fragments,
            self._members,
            self._bucket_starts,
            self._aes,
            self._contexts,
            self._wording,
            self._outcomes,
            self._next_cursor,
            self._failures,
            SEGMENT=layout.segment,
            CONTEXT=layout.context,
            BLOCKS=blocks,
            **sizes,
        )
        race.commit[triton.cdiv(max(self._width, layout.map.size), _BLOCK), answers](
            logits, logits.stride(0), self._outcomes, self._meaning, self._rates, BLOCK=_BLOCK, **sizes
        )

    def _cut(self, logits: torch.Tensor, rows: Rows, cuts: list[Cut]) -> tuple[torch.Tensor, bool]:
        """The cut logits, and whether the temperature is in them. If not, the kernels apply it for free."""
        by_min_p, by_top_p = any(cut.min_p > 0 for cut in cuts), any(cut.top_p < 1 for cut in cuts)
        by_top_k = any(0 < cut.top_k < self._width for cut in cuts)
        if not (by_min_p or by_top_k or by_top_p):
            return logits, False
        settings = self._floats.T[:, rows.slots].contiguous()
        scaled = (by_min_p or by_top_p) and any(cut.temperature != 1 for cut in cuts)
        if scaled:
            logits.mul_(settings[state.SCALE.value, :, None])
        if by_min_p:
            floors = logits.amax(-1) + settings[state.LOG_MIN_P.value]
            logits.masked_fill_(logits < floors[:, None], -torch.inf)
        if by_top_k or by_top_p:
            top_k = settings[state.TOP_K.value].clamp(max=self._width).int() if by_top_k else None
            logits = self._truncate(logits, top_k, settings[state.TOP_P.value] if by_top_p else None)
        return logits, scaled

    def _fit(self, width: int) -> None:
        """The tables that depend on the width of the logits, which may be more or less than the map's."""
        self._width, semantic_map = width, self._layout.map
        clusters = semantic_map.cluster_of(np.arange(width))
        members = np.argsort(clusters % BUCKETS, kind="stable")
        starts = (clusters[members] % BUCKETS).searchsorted(np.arange(BUCKETS + 1))
        self._clusters, self._members, self._bucket_starts, self._fragments, self._ends = (
            upload(table.astype(np.int32), self._device)
            for table in (
                clusters,
                members,
                starts,
                semantic_map.fragment.take(np.arange(width), mode="clip"),
                np.isin(np.arange(width), list(self._layout.reasoning_ends)),
            )
        )
        slots, blocks = len(self._places), triton.cdiv(width, _BLOCK)
        self._weights = self._floats.new_zeros(slots, 2, blocks)
        self._soonest = self._integers.new_zeros(slots, blocks)

    def _send_staged(self) -> None:
        staged, self._staged = self._staged, {}
        if closed := [slot for slot, answer in staged.items() if answer is None]:
            slots = upload(np.array(closed), self._device)
            self._integers[:, state.IS_OPEN.value].index_fill_(0, slots, 0)
            neutral = upload(np.array([_settings(Cut())] * len(closed), np.float32), self._device)
            self._floats[:, : state.SURPRISE.value].index_copy_(0, slots, neutral)
        if opened := {slot: answer for slot, answer in staged.items() if answer is not None}:
            slots = upload(np.array(list(opened)), self._device)
            integers = np.array([_integers(answer) for answer in opened.values()], np.int64)
            floats = np.array([(*_settings(answer.cut), 0, 0) for answer in opened.values()], np.float32)
            self._integers.index_copy_(0, slots, upload(integers, self._device))
            self._floats.index_copy_(0, slots, upload(floats, self._device))
            for slot, answer in opened.items():
                if isinstance(answer.nonce, torch.Tensor):
                    self._integers[slot, state.NONCE.value].add_(answer.nonce)


def _settings(cut: Cut) -> tuple[float, float, float, float]:
    """The columns of `floats` up to SURPRISE."""
    log_min_p = math.log(cut.min_p) if cut.min_p else -math.inf
    return 1 / cut.temperature, log_min_p, min(cut.top_k, 2**31) or math.inf, cut.top_p


def _integers(answer: Answer) -> list[int]:
    nonce = 0 if isinstance(answer.nonce, torch.Tensor) else answer.nonce
    row = [0] * state.ROUND_KEYS.value + aes.round_keys(answer.key.subkey(DOMAIN))
    row[state.IS_OPEN.value] = 1
    row[state.NONCE.value] = (nonce + answer.index) % 2**63
    row[state.LANES.value] = cast(Layout, answer.scheme).lanes
    row[state.END_TOKEN.value] = answer.end_token
    row[state.PROMPT_LENGTH.value] = answer.prompt_length
    row[state.FIRST_POSITION.value] = answer.prompt_length + answer.written - 1
    return row
