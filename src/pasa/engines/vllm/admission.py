"""What happens to a request in the API server, before any worker sees it."""

from dataclasses import replace
from typing import Any

from pasa.engines import metrics, policy
from pasa.engines.callers import current_caller, unmet_caller
from pasa.engines.driver import Ticket
from pasa.engines.policy import Decision, Obstacle, Policy


def admit(params: Any, rules: Policy) -> None:
    """Refuse the request or give it a ticket.

    `params` holds the model's defaults by now. `rules` apply unless a front door has met the caller.
    """
    caller = current_caller.get() or unmet_caller(rules)
    decision = _decide(params, caller.policy)
    ticket = replace(caller.ticket(decision), relay=metrics.relay.offer())
    if ticket.lifted:
        for name, value in caller.policy.lifted_settings(decision).items():
            setattr(params, name, value)
        vars(params).pop("sampling_type", None)  # vLLM caches it from the temperature
    params.extra_args = ticket.added_to(params.extra_args)


def ticket_of(params: Any) -> Ticket | None:
    """None for a request that did not come through the API server."""
    return Ticket.among(params.extra_args)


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
