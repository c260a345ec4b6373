"""What a `GenerationConfig` means for the mark."""

from typing import Any

import torch

from pasa.engines import policy
from pasa.engines.policy import Obstacle
from pasa.errors import MarkingError


def obstacles(settings: Any) -> list[Obstacle]:
    """Why a call with these settings could not carry a mark."""
    if getattr(settings, "assistant_ensemble_weight", None) is not None:
        raise MarkingError(
            "assistant_ensemble_weight keeps tokens that the mark did not choose: leave it out"
        )
    if (settings.num_beams or 1) > 1:
        return [policy.BEAM._replace(message=f"{policy.BEAM.message}, with num_beams=1")]
    if not settings.do_sample:
        return [Obstacle("greedy", "greedy decoding cannot carry a mark: pass do_sample=True")]
    temperature, top_p = (1.0 if value is None else value for value in (settings.temperature, settings.top_p))
    found = policy.greedy(temperature, settings.top_k or 0, top_p, settings.min_p or 0.0)
    for name, useless in (
        ("typical_p", lambda value: value < 0.05),
        ("top_h", lambda value: value < 0.05),
        ("epsilon_cutoff", lambda value: 0.5 <= value < 1),
    ):
        if (value := getattr(settings, name, None)) is not None and useless(value):
            message = f"{name}={value:g} leaves no choice of token to carry a mark: switch it off"
            found.append(Obstacle("greedy", message))
    return found


def endings(settings: Any) -> frozenset[int]:
    """The tokens that end an answer, or fill its row from then on."""
    named = (tokens for tokens in (settings.eos_token_id, settings.pad_token_id) if tokens is not None)
    return frozenset(token for tokens in named for token in torch.as_tensor(tokens).flatten().tolist())


def drafts_from_states(settings: Any) -> bool:
    """Whether drafts come from the main model's hidden states, and so begin after the first token."""
    return bool(getattr(settings, "use_mtp", None) or getattr(settings, "speculation_type", None))
