"""What happens to a request in SGLang's frontend, before any scheduler sees it."""

from typing import Any

from sglang.srt.constants import is_health_check_request
from sglang.srt.managers.io_struct import TokenizedEmbeddingReqInput

from pasa.engines import policy
from pasa.engines.callers import served_profile
from pasa.engines.driver import Driver, Ticket
from pasa.engines.fit import require_tokenizer
from pasa.engines.policy import Obstacle, Policy
from pasa.engines.sglang import log
from pasa.errors import UsageError


class Frontend:
    def __init__(self, tokenizer: Any) -> None:
        self._driver = Driver(served_profile(), Policy.from_environment())
        if tokenizer is None:
            raise UsageError("pasa's watermark needs the tokenizer: drop --skip-tokenizer-init")
        profile = self._driver.profile
        require_tokenizer(profile, getattr(tokenizer, "name_or_path", "the served model"), tokenizer)
        log.info("pasa marks with profile %r and key %s", profile.name, profile.key_id)

    def admit(self, request: Any, warming_up: bool) -> None:
        """Refuse the request or give it a ticket."""
        params, ticket = request.sampling_params, Ticket(exemption="no_answer")
        writes = not isinstance(request, TokenizedEmbeddingReqInput) and params.max_new_tokens != 0
        if writes and not is_health_check_request(request.rid):
            if warming_up and params.top_k == 1:
                # The server warms up with a greedy request to itself, which looks like any caller's.
                params.top_k, params.temperature = 50, 1.0
            ticket = self._driver.ticket(_obstacles(params), params.sampling_seed, request.input_ids or ())
        params.custom_params = ticket.added_to(params.custom_params)


def _obstacles(params: Any) -> list[Obstacle]:
    """SGLang has by now rewritten a temperature of 0 as a `top_k` of 1."""
    found = [policy.OPT_OUT] if params.watermark and params.watermark.enabled is False else []
    found += [policy.BEAM] if (params.beam_width or 1) > 1 else []
    temperature = 0.0 if params.top_k == 1 else params.temperature
    return found + policy.greedy(temperature, params.top_k, params.top_p, params.min_p)
