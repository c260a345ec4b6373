"""What a sampler leaves for a mark: any choice at all, the candidates of a step, and enough evidence."""

import numpy as np

from pasa.core.arrays import Floats, Ints
from pasa.errors import MarkingError
from pasa.profiles.profile import Profile

# Below this many nats, an unedited response is often missed at the default false-alarm rate: by a detector
# with a surrogate, and by a model-free one. docs/results.md has the measurement.
WEAK_EVIDENCE = 50.0
WEAK_EVIDENCE_MODEL_FREE = 70.0


def weak_evidence(profile: Profile) -> float:
    """The nats below which this profile's own detector is likely to miss a response."""
    is_model_free = profile.scheme_name == "layered" and profile.surrogate is None
    return WEAK_EVIDENCE_MODEL_FREE if is_model_free else WEAK_EVIDENCE


def why_unmarkable(temperature: float, top_k: int = 0, top_p: float = 1.0, min_p: float = 0.0) -> str | None:
    """The reason, if these settings leave the sampler no choice to hide a mark in."""
    for useless, setting, cure in (
        (temperature < 0.05, "greedy decoding", "sample at a temperature of 0.5 or more"),
        (top_k == 1, "top_k=1", "raise top_k or switch it off"),
        (top_p < 0.05, f"top_p={top_p:g}", "raise top_p"),
        (min_p > 0.95, f"min_p={min_p:g}", "lower min_p"),
    ):
        if useless:
            return f"{setting} leaves no choice of token, so it cannot carry a mark: {cure}"
    return None


def candidates(logits: Floats, tokens: Ints | None = None) -> tuple[Ints, Floats]:
    """The possible tokens and their probabilities. `tokens` names the logits, if not by place."""
    alive = np.flatnonzero(logits != -np.inf)
    values = logits if len(alive) == len(logits) else logits[alive]
    top = values.max(initial=-np.inf)
    if not np.isfinite(top):
        cause = "NaN or infinite logits" if len(alive) else "no possible token"
        raise MarkingError(f"the model gave {cause}: check its precision and the other logits processors")
    probabilities = np.exp(values - top).astype(np.float64)
    probabilities /= probabilities.sum()
    return (alive if tokens is None else tokens[alive]), probabilities
