"""What happens to a request in the API server, before any worker sees it."""

import secrets
from dataclasses import dataclass
from typing import Any

from pasa.engines import policy
from pasa.engines.policy import Obstacle, Policy

_ENTRY = "pasa"


@dataclass(frozen=True)
class Ticket:
    """Travels to the workers in the request's `extra_args`.

    The nonce, for a request with no seed, is drawn here because every tensor-parallel rank samples for
    itself, and all must agree.
    """

    nonce: int
    exemption: str | None


def admit(params: Any, rules: Policy) -> None:
    """Refuse the request or give it a ticket, in place of any that the caller wrote."""
    exemption = rules.admit(_obstacles(params))
    params.extra_args = {**(params.extra_args or {}), _ENTRY: [secrets.randbits(63), exemption]}


def ticket_of(params: Any) -> Ticket | None:
    """None for vLLM's own warm-up requests, which are never admitted."""
    entry = (params.extra_args or {}).get(_ENTRY)
    return None if entry is None else Ticket(*entry)


def _obstacles(params: Any) -> list[Obstacle]:
    opted_out = params.watermarking is False
    if opted_out and params.max_tokens == 1 and params.logprobs and not params.detokenize:
        return [policy.BEAM]  # vLLM runs a beam search as many requests of this shape
    found = policy.greedy(params.temperature, params.top_k, params.top_p, params.min_p)
    return [policy.OPT_OUT, *found] if opted_out else found
