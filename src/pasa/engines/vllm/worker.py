"""What vLLM adds to the common worker, whichever model runner it uses."""

import logging
from dataclasses import replace
from typing import Any

import torch

from pasa.engines import metrics
from pasa.engines.driver import Ticket
from pasa.engines.policy import GREEDY
from pasa.engines.sampling import why_unmarkable
from pasa.engines.stack import called_by
from pasa.engines.vllm.admission import ticket_of
from pasa.engines.worker import Request, Worker
from pasa.errors import UsageError
from pasa.kernels import Cut, Pool
from pasa.kernels.noise import prompt_nonce
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile

# vLLM shows only the loggers under its own name.
log = logging.getLogger("vllm.pasa")

# The worker's methods under which vLLM makes requests of its own. Were they renamed, warm-ups would be
# counted as unscreened requests, and nothing worse.
_WARM_UPS = ("determine_available_memory", "compile_or_warm_up_model")


class VllmWorker(Worker):
    """`end_token` ends the answers whose requests name none."""

    def __init__(self, live: LiveProfile, pool: Pool, end_token: int, speaks: bool = True) -> None:
        super().__init__(pool, log, speaks)
        self._live, self._end_token = live, end_token
        self._first_profile = live.for_marking()

    def accept(self, params: Any, cut: Cut) -> Request | None:
        """None for a request that passes unmarked."""
        if (ticket := ticket_of(params)) is None:
            greedy = why_unmarkable(params.temperature, params.top_k, params.top_p, params.min_p)
            ticket = Ticket(nonce=0, exemption=GREEDY if greedy else None)
            seed = next(self._serial) if params.seed is None else params.seed
            if not called_by(*_WARM_UPS):
                self._note_unscreened(ticket)
        else:
            seed = ticket.seed(params.seed)
            metrics.relay.join(ticket.relay)
            self.start_reporting()
        if ticket.exemption:
            return None
        end_token = self._end_token if params.eos_token_id is None else params.eos_token_id
        return Request(self._profile_for(ticket), ticket.nonce, seed, end_token, cut)

    def open_after(self, prompt: torch.Tensor, slot: int, request: Request, written: int) -> None:
        """The API server's hook never sees the prompt, so a seeded request's nonce is settled here."""
        if request.seed is not None:
            request = replace(request, nonce=prompt_nonce(request.profile.key, request.seed, prompt))
        self.open(slot, request, len(prompt), written)

    def _profile_for(self, ticket: Ticket) -> Profile:
        """Raising would stop the engine for every caller, so an unknown key gives way to a known one."""
        try:
            return self._live.for_marking(ticket.tenant, ticket.key_id or self._first_profile.key_id)
        except UsageError as error:
            log.error("pasa marks an answer with key %s instead: %s", self._first_profile.key_id, error)
            return self._first_profile

    def _note_unscreened(self, ticket: Ticket) -> None:
        self.start_reporting()
        if self._speaks:
            metrics.count_request("unscreened", ticket.exemption or "")
            log.warning(
                "a request reached the engine without passing pasa's policy in the API server, and is %s",
                "greedy, so it is NOT marked" if ticket.exemption else "marked",
            )
