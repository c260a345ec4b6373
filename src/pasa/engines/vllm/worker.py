"""Marking in one worker process, whichever model runner it uses."""

import inspect
import itertools
import logging
import threading
import time
import weakref
from dataclasses import dataclass
from typing import Any

import torch

from pasa.engines import metrics
from pasa.engines.sampling import why_unmarkable
from pasa.engines.vllm.admission import Ticket, ticket_of
from pasa.errors import UsageError
from pasa.kernels import FAILURE, Answer, Cut, Pool, Rows
from pasa.kernels.noise import prompt_nonce
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile

# vLLM shows only the loggers under its own name.
log = logging.getLogger("vllm.pasa")

# The worker's methods under which vLLM makes requests of its own. Were they renamed, warm-ups would be
# counted as unscreened requests, and nothing worse.
_WARM_UPS = ("determine_available_memory", "compile_or_warm_up_model")
_SECONDS_BETWEEN_LOOKS = 1.0


@dataclass(frozen=True)
class Request:
    """A request that is to be marked. Without a seed, its ticket has the nonce."""

    profile: Profile
    seed: int | None
    nonce: int
    end_token: int


class Worker:
    """`speaks` is true on the one tensor-parallel rank that counts and logs for all."""

    def __init__(self, live: LiveProfile, pool: Pool, end_token: int, speaks: bool = True) -> None:
        self._live, self._pool, self._end_token, self._speaks = live, pool, end_token, speaks
        self._first_profile = live.for_marking()
        # Ranks see the same requests in the same order, so they count alike.
        self._serial = itertools.count(1)
        self._reported: int | None = None
        self._reporting = threading.Lock()

    def accept(self, params: Any) -> Request | None:
        """None for a request that passes unmarked."""
        if (ticket := ticket_of(params)) is None:
            greedy = why_unmarkable(params.temperature, params.top_k, params.top_p, params.min_p)
            ticket = Ticket(nonce=0, exemption="greedy" if greedy else None)
            seed = next(self._serial) if params.seed is None else params.seed
            if not any(name in _WARM_UPS for name in _callers()):
                self._note_unscreened(ticket)
        else:
            seed = ticket.seed(params.seed)
            metrics.relay.join(ticket.relay)
            self._start_reporting()
        if ticket.exemption:
            return None
        end_token = self._end_token if params.eos_token_id is None else params.eos_token_id
        return Request(self._profile_for(ticket), seed, ticket.nonce, end_token)

    def open(self, slot: int, request: Request, prompt: torch.Tensor, written: int, cut: Cut) -> None:
        """A seed repeats its answer. Siblings, and an answer taken up midway, get an index of their own."""
        profile, seed = request.profile, request.seed
        nonce = request.nonce if seed is None else prompt_nonce(profile.key, seed, prompt)
        index = next(self._serial) if seed is None or written else 0
        answer = Answer(
            profile.scheme, profile.key, nonce, len(prompt), request.end_token, index, written, cut
        )
        self._pool.open(slot, answer)

    def close(self, slot: int) -> None:
        self._pool.close(slot)

    def step(self, logits: torch.Tensor, rows: Rows) -> torch.Tensor:
        logits = self._pool.step(logits, rows)
        self._report_failures()
        return logits

    def _profile_for(self, ticket: Ticket) -> Profile:
        """Raising would stop the engine for every caller, so an unknown key gives way to a known one."""
        try:
            return self._live.for_marking(ticket.tenant, ticket.key_id or self._first_profile.key_id)
        except UsageError as error:
            log.error("pasa marks an answer with key %s instead: %s", self._first_profile.key_id, error)
            return self._first_profile

    def _note_unscreened(self, ticket: Ticket) -> None:
        self._start_reporting()
        if self._speaks:
            metrics.count_request("unscreened", ticket.exemption or "")
            log.warning(
                "a request reached the engine without passing pasa's policy in the API server, and is %s",
                "greedy, so it is NOT marked" if ticket.exemption else "marked",
            )

    def _start_reporting(self) -> None:
        """From the first real request on. Warm-ups run on made-up logits, and may fail."""
        if self._speaks and self._reported is None:
            self._reported = self._pool.failures()
            threading.Thread(target=_watch, args=[weakref.ref(self)], name="pasa", daemon=True).start()

    def _report_failures(self) -> None:
        """A processor cannot fail one request, so the pool has ended the answer and only counted it."""
        with self._reporting:
            while self._reported is not None and self._reported < self._pool.failures():
                self._reported += 1
                metrics.count_failure()
                log.error("pasa ended an answer that it could not mark: %s", FAILURE)


def _watch(reference: "weakref.ref[Worker]") -> None:
    """A failure reaches the host after its step, and an idle server takes no further step."""
    while worker := reference():
        worker._report_failures()
        del worker
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _callers() -> list[str]:
    names, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        names.append(frame.f_code.co_name)
    return names
