"""The mark as the watermark stage of SGLang's sampling pipeline, in a scheduler process.

That stage runs after penalties, grammars and biases, in plain steps and in the verification of drafts. It
comes before the temperature and the cuts, so those are made here. Nothing in a step waits for the device.
"""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, NamedTuple

import msgspec
import numpy as np
import torch
from sglang.srt.environ import envs
from sglang.srt.managers.req_types import FINISH_ABORT
from sglang.srt.runtime_context import get_exec, get_spec

from pasa.engines.callers import served_profile
from pasa.engines.driver import Ticket
from pasa.engines.sglang import log
from pasa.engines.worker import Request, Worker
from pasa.errors import MarkingError, PasaError, UsageError
from pasa.kernels import Cut, Rows, open_pool
from pasa.kernels.cuts import truncate_by_sorting
from pasa.kernels.noise import upload

# These all verify a tree of drafts with one routine, which accepts no token that has been ruled out.
_DRAFTERS = (None, "EAGLE", "EAGLE3", "NEXTN", "STANDALONE", "NGRAM")
# The scheduler runs a step or two ahead of the sampler. Many more, and the stage is not being called.
_MOST_STEPS_AHEAD = 8


def require_compatible(server: Any) -> None:
    """Each of these would lose the mark with no sign."""
    features, drafts = get_exec().features, get_spec()
    thresholds = (drafts.speculative_accept_threshold_single, drafts.speculative_accept_threshold_acc)
    for clash, feature, cure in (
        (features.enable_watermark, "SGLang's own watermark", "drop --enable-watermark"),
        (features.enable_custom_logit_processor, "later processors", "drop --enable-custom-logit-processor"),
        (drafts.speculative_algorithm not in _DRAFTERS, "this drafter", "use EAGLE, STANDALONE or NGRAM"),
        (thresholds != (1, 1), "lenient acceptance", "drop the --speculative-accept-threshold options"),
        (envs.SGLANG_SIMULATE_ACC_LEN.get() > 0, "simulated acceptance", "unset SGLANG_SIMULATE_ACC_LEN"),
        (server.dllm_algorithm, "a diffusion model", "serve an autoregressive one"),
        (server.pp_size > 1, "pipeline parallelism", "use tensor parallelism"),
    ):
        if clash:
            raise UsageError(f"pasa's watermark cannot run with {feature}: {cure}")


class _Arrival(NamedTuple):
    """An answer that takes a slot. `latest` is the last of the `written` tokens that it has already."""

    slot: int
    request: Request
    written: int
    latest: int


class Stage:
    """The pool's slots are SGLang's own, one for each running request."""

    def __init__(self, slots: int, width: int, device: str, speaks: bool = True) -> None:
        self._live, self.device = served_profile(), torch.device(device)
        pool = open_pool(self._live.for_marking().scheme, slots, width, self.device)
        self.worker = Worker(pool, log, speaks)
        # For each slot, how many tokens its answer has, and the last of them.
        self.lengths = torch.zeros(slots, dtype=torch.long, device=self.device)
        self.latest = torch.zeros_like(self.lengths)
        self._holders: dict[int, tuple[weakref.ref[Any], int]] = {}
        self._steps_ahead = 0

    def prepare(self, info: Any, requests: Sequence[Any], prefills: int) -> None:
        """Note which rows of a step to mark. Its first `prefills` requests are reading their prompts."""
        places, slots, arrivals = [], [], []
        for place, request in enumerate(requests):
            ticket, slot = Ticket.among(request.sampling_params.custom_params), request.kv.req_pool_idx
            # The token that follows an unfinished chunk of a prompt is thrown away.
            if (ticket and ticket.exemption) or (place < prefills and not request.extend_is_final):
                continue
            holder = (weakref.ref(request), request.retraction_count)
            if self._holders.get(slot) != holder:
                try:
                    arrivals.append(self._arrival(slot, request, ticket))
                except PasaError as error:
                    self._abort(request, error)
                    continue
                self._holders[slot] = holder
            places.append(place)
            slots.append(slot)
        if not places:
            return
        self._steps_ahead += 1
        if self._steps_ahead > _MOST_STEPS_AHEAD:
            raise MarkingError(
                "SGLang is sampling without pasa's stage: use a version that it was tested with"
            )
        top_ps = info.top_ps if info.facts.need_top_p else None
        info.watermark = _Step(self, places, slots, arrivals, info.temperatures, top_ps)
        info.facts = msgspec.structs.replace(info.facts, watermark=True)

    def bind_sample(self, forward_batch: Any) -> "_Step | None":
        return self.bind_verify(forward_batch.sampling_info.watermark)

    def bind_verify(self, step: "_Step | None") -> "_Step | None":
        if step is not None:
            self._steps_ahead = 0
        return step

    def _arrival(self, slot: int, request: Any, ticket: Ticket | None) -> _Arrival:
        if ticket is None:
            raise MarkingError("the request did not pass pasa's policy: send it to the HTTP server")
        self.worker.start_reporting()
        profile, params = self._live.for_marking(ticket.tenant, ticket.key_id), request.sampling_params
        end_token = min(request.eos_token_ids or [request.tokenizer.eos_token_id])
        cut, written = Cut(min_p=params.min_p, top_k=params.top_k), len(request.output_ids)
        marked = Request(profile, ticket.nonce, params.sampling_seed, end_token, cut)
        return _Arrival(slot, marked, written, request.output_ids[-1] if written else 0)

    def _abort(self, request: Any, error: PasaError) -> None:
        if request.to_finish is None:
            request.request_finish(FINISH_ABORT(str(error), HTTPStatus.INTERNAL_SERVER_ERROR))
            self.worker.report_failure(str(error))


@dataclass
class _Step:
    """One step's marked rows, in the form in which SGLang calls a watermark.

    `places` are their indices in the batch. `temperatures` and `top_ps` cover the whole batch.
    """

    stage: Stage
    places: list[int]
    slots: list[int]
    arrivals: list[_Arrival]
    temperatures: torch.Tensor
    top_ps: torch.Tensor | None
    request_filtered_rows = None

    def sample_if_fused(self, logits: torch.Tensor, *, keep_logits: bool) -> None:
        return None

    def apply(self, logits: torch.Tensor, *, keep_logits: bool, verify_rows: Any = None, **_: Any) -> Any:
        """With `keep_logits`, a copy keeps the model's log probabilities apart from the marked ones."""
        self._open()
        if verify_rows is not None:
            return self._mark_tree(logits.clone() if keep_logits else logits, verify_rows)
        kept = logits.clone() if keep_logits else None
        self._mark(logits, self._places, self.stage.lengths[self._slots], self.stage.latest[self._slots])
        return kept

    def commit(self, outcome: Any) -> None:
        """Takes each row's token, or what a verification accepted."""
        if isinstance(outcome, torch.Tensor):
            counts, latest = 1, outcome[self._places]
        else:
            counts = outcome.accept_lens[self._places].long()
            latest = outcome.accept_tokens()[self._places, counts - 1]
        self.stage.lengths[self._slots] += counts
        self.stage.latest[self._slots] = latest.long()

    def _open(self) -> None:
        """This waits for the step's turn on the device: the step before may still use the same slots."""
        stage = self.stage
        self._places, self._slots = upload(np.array([self.places, self.slots]), stage.device)
        for arrival in self.arrivals:
            # Positions are counted from the prompt's last token.
            stage.worker.open(arrival.slot, arrival.request, prompt_length=1, written=arrival.written)
        if self.arrivals:
            starts = np.array([(each.slot, each.written, each.latest) for each in self.arrivals])
            slots, written, latest = upload(starts, stage.device).T
            stage.lengths[slots], stage.latest[slots] = written, latest

    def _mark(
        self, logits: torch.Tensor, rows: torch.Tensor, positions: torch.Tensor, previous: torch.Tensor
    ) -> torch.Tensor:
        """Mark one row of each answer, unless its position is negative. Returns those rows."""
        given = logits[rows]
        scaled = given.float() / self.temperatures[self._places]
        if self.top_ps is not None:
            # SGLang measures the nucleus on the whole row, before top-k and min-p, which the pool makes.
            scaled = truncate_by_sorting(scaled, None, self.top_ps[self._places])
        marked = self.stage.worker.step(scaled, Rows(self.slots, self._slots, positions, previous))
        logits[rows] = torch.where(positions[:, None] < 0, given, marked.to(given))
        return marked

    def _mark_tree(self, logits: torch.Tensor, tree: Any) -> torch.Tensor:
        """From each root, follow the draft that equals the marker's token. SGLang accepts just that path."""
        drafts = tree.draft_tokens[self._places]
        parents = _parents(tree.next_child[self._places], tree.next_sibling[self._places])
        positions, tokens = self.stage.lengths[self._slots], self.stage.latest[self._slots]
        nodes = torch.zeros_like(positions)
        for _ in range(tree.width):
            tokens = self._mark(logits, self._places * tree.width + nodes, positions, tokens).argmax(-1)
            found, nodes = ((parents == nodes[:, None]) & (drafts == tokens[:, None])).max(1)
            positions = torch.where(found & (positions >= 0), positions + 1, -1)
        return logits


def _parents(first_child: torch.Tensor, next_sibling: torch.Tensor) -> torch.Tensor:
    """Each node's parent, or -1. All three are [trees, nodes], and a link points to a later node or is -1."""
    trees, width = first_child.shape
    # Missing links write to a spare column.
    parents = first_child.new_full((trees, width + 1), -1)
    nodes = torch.arange(width, device=parents.device).expand(trees, width)
    parents.scatter_(1, first_child % (width + 1), nodes)
    siblings = next_sibling % (width + 1)
    for _ in range(width - 2):
        parents.scatter_(1, siblings, parents[:, :width].clone())
    return parents[:, :width]
