"""What happens to a request in the API server, before any worker sees it."""

import secrets
from dataclasses import astuple, dataclass, fields
from typing import Any

from pasa.engines import metrics, policy
from pasa.engines.callers import current_caller, unmet_caller
from pasa.engines.policy import Decision, Obstacle, Policy

_ENTRY = "pasa"


@dataclass(frozen=True)
class Ticket:
    """Travels to the workers in the request's `extra_args`.

    Every tensor-parallel rank samples for itself, and all must agree. So whatever could differ between them
    is settled here: the nonce of a request with no seed, and the key. `relay` is for `metrics.relay`.
    `lifted` is the reason for which the temperature was raised, if it was.
    """

    nonce: int
    exemption: str | None
    key_id: str | None = None
    tenant: str | None = None
    relay: int | None = None
    lifted: str | None = None

    def seed(self, asked: int | None) -> int | None:
        """The seed to mark with. A lifted greedy request repeats itself whatever seed it `asked` for."""
        return policy.GREEDY_SEED if self.lifted == policy.GREEDY else asked


def admit(params: Any, rules: Policy) -> None:
    """Refuse the request or give it a ticket, in place of any that the caller wrote.

    `params` holds the model's defaults by now. `rules` apply unless a front door has met the caller.
    """
    caller = current_caller.get() or unmet_caller(rules)
    decision = caller.admit(_decide(params, caller.policy))
    if decision.outcome == "lifted":
        for name, value in caller.policy.lifted_settings(decision).items():
            setattr(params, name, value)
        vars(params).pop("sampling_type", None)  # vLLM caches it from the temperature
    ticket = Ticket(
        nonce=secrets.randbits(62),
        exemption=decision.exemption,
        key_id=caller.key_id,
        tenant=caller.tenant,
        relay=metrics.relay.offer(),
        lifted=decision.reason if decision.outcome == "lifted" else None,
    )
    params.extra_args = {**(params.extra_args or {}), _ENTRY: list(astuple(ticket))}


def ticket_of(params: Any) -> Ticket | None:
    """None for a request that did not come through the API server."""
    entry = (params.extra_args or {}).get(_ENTRY)
    return Ticket(*entry) if isinstance(entry, list) and len(entry) == len(fields(Ticket)) else None


def _decide(params: Any, rules: Policy) -> Decision:
    """One `params` may come again, for the next prompt of a batch, and it is lifted by then."""
    decision, earlier = (
        rules.decide(_obstacles(params), params.temperature, params.max_tokens),
        ticket_of(params),
    )
    still_lifted = decision.outcome == "marked" and params.temperature == rules.lift_to
    if still_lifted and earlier and earlier.lifted in (policy.GREEDY, policy.LOW_TEMPERATURE):
        return Decision("lifted", str(earlier.lifted))
    return decision


def _obstacles(params: Any) -> list[Obstacle]:
    opted_out = params.watermarking is False
    wants_scores = params.logprobs or getattr(params, "logprob_token_ids", None)
    if opted_out and params.max_tokens == 1 and wants_scores and not params.detokenize:
        return [policy.BEAM]  # vLLM runs a beam search as many requests of this shape
    found = policy.greedy(params.temperature, params.top_k, params.top_p, params.min_p)
    return [policy.OPT_OUT, *found] if opted_out else found
