"""What happens to a request in the API server, before any worker sees it."""

import os
import secrets
from dataclasses import astuple, dataclass, fields
from functools import cache
from typing import Any

from pasa.engines import metrics, policy
from pasa.engines.policy import Obstacle, Policy
from pasa.errors import UsageError
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile

_ENTRY = "pasa"
_PROFILE_VARIABLE = "PASA_PROFILE"


@dataclass(frozen=True)
class Ticket:
    """Travels to the workers in the request's `extra_args`.

    Every tensor-parallel rank samples for itself, and all must agree. So whatever could differ between them
    is settled here: the nonce of a request with no seed, and the key. `relay` is for `metrics.relay`.
    """

    nonce: int
    exemption: str | None
    key_id: str | None = None
    tenant: str | None = None
    relay: int | None = None


def served_profile() -> LiveProfile:
    if not (folder := os.environ.get(_PROFILE_VARIABLE)):
        raise UsageError(f"{_PROFILE_VARIABLE} is not set: point it at a folder made by `pasa init`")
    return _follow(folder)


@cache
def _follow(folder: str) -> LiveProfile:
    return LiveProfile(Profile.load(folder))


def admit(params: Any, rules: Policy) -> None:
    """Refuse the request or give it a ticket, in place of any that the caller wrote."""
    exemption = rules.admit(_obstacles(params))
    # An API server on a node of its own may have no profile. Its workers keep the key that they started with.
    key_id = served_profile().for_marking().key_id if os.environ.get(_PROFILE_VARIABLE) else None
    ticket = Ticket(secrets.randbits(62), exemption, key_id, relay=metrics.relay.offer())
    params.extra_args = {**(params.extra_args or {}), _ENTRY: list(astuple(ticket))}


def ticket_of(params: Any) -> Ticket | None:
    """None for a request that did not come through the API server."""
    entry = (params.extra_args or {}).get(_ENTRY)
    return Ticket(*entry) if isinstance(entry, list) and len(entry) == len(fields(Ticket)) else None


def _obstacles(params: Any) -> list[Obstacle]:
    opted_out = params.watermarking is False
    wants_scores = params.logprobs or getattr(params, "logprob_token_ids", None)
    if opted_out and params.max_tokens == 1 and wants_scores and not params.detokenize:
        return [policy.BEAM]  # vLLM runs a beam search as many requests of this shape
    found = policy.greedy(params.temperature, params.top_k, params.top_p, params.min_p)
    return [policy.OPT_OUT, *found] if opted_out else found
