"""The sampler of one answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import mlx.core as mx
import mlx_lm
import numpy as np
from mlx_lm import sample_utils

from pasa.engines import metrics, policy
from pasa.engines.policy import Obstacle
from pasa.engines.sampling import candidates
from pasa.engines.versions import warn_if_untested
from pasa.errors import MarkingError
from pasa.schemes.protocol import Marker

_CHANGED = "mlx-lm no longer samples where pasa puts the mark: install a version that pasa was tested with"


def check_version() -> None:
    warn_if_untested("mlx-lm", mlx_lm.__version__, "0.32", "0.32")


@dataclass(frozen=True)
class Settings:
    """The arguments of mlx-lm's `make_sampler`, in which a `top_p` or `top_k` of 0 is no cut."""

    temp: float = 1.0
    top_p: float = 0.0
    min_p: float = 0.0
    min_tokens_to_keep: int = 1
    top_k: int = 0
    xtc_probability: float = 0.0
    xtc_threshold: float = 0.1
    xtc_special_tokens: list[int] | None = None

    def obstacles(self) -> list[Obstacle]:
        return policy.greedy(self.temp, self.top_k, self.top_p or 1.0, self.min_p)

    def apply(self, logprobs: mx.array) -> mx.array:
        """mlx-lm's own cuts in its own order, and then the temperature."""
        if 0 < self.top_p < 1:
            logprobs = sample_utils.apply_top_p(logprobs, self.top_p)
        if self.min_p:
            logprobs = sample_utils.apply_min_p(logprobs, self.min_p, self.min_tokens_to_keep)
        if self.xtc_probability:
            spared = self.xtc_special_tokens or []
            logprobs = sample_utils.apply_xtc(logprobs, self.xtc_probability, self.xtc_threshold, spared)
        if 0 < self.top_k < logprobs.shape[-1]:
            logprobs = sample_utils.apply_top_k(logprobs, self.top_k)
        return logprobs.astype(mx.float32) / self.temp


class _Step(NamedTuple):
    token: int
    evidence: float
    error: Exception | None = None


class Answer:
    """Give mlx-lm `observe` as a logits processor and `sample` as the sampler, and read through `vouched`.

    Only a processor is shown the tokens so far, and only a sampler runs last. The logits stay as they were,
    so the log probabilities that mlx-lm reports are the model's. A draft model runs through both too: it
    guesses with the same clocks, and the marker is rewound when the main model's turn comes.
    """

    def __init__(self, marker: Marker, settings: Settings) -> None:
        self.settings, self.evidence = settings, 0.0
        self._marker = marker
        self._prompt_length: int | None = None
        self._tokens: Any = None
        self._steps: dict[int, _Step] = {}

    def observe(self, tokens: mx.array, logits: mx.array) -> mx.array:
        """How much of the prompt `tokens` holds depends on the route and on the cache."""
        if self._prompt_length is None:
            self._prompt_length = tokens.size
        self._tokens = tokens[self._prompt_length :]
        return logits

    def sample(self, logprobs: mx.array) -> mx.array:
        """`logprobs` has one row. An error waits for `vouched`: here it would stop a whole server."""
        history = None if self._tokens is None else np.array(self._tokens, np.int64)
        self._tokens, token = None, 0
        if history is not None:
            try:
                [logits] = np.array(self.settings.apply(logprobs))
                token = self._marker.choose(history.tolist(), *candidates(logits))
                self._steps[len(history)] = _Step(token, self._marker.evidence)
            except Exception as error:
                self._steps[len(history)] = _Step(token, 0.0, error)
        return mx.full(logprobs.shape[:-1], token, mx.uint32)

    def vouched(self, pieces: Iterable[Any]) -> Iterator[Any]:
        """mlx-lm's pieces of the answer, for as long as each `token` is the marker's choice for its place."""
        for position, piece in enumerate(pieces):
            step = self._steps.pop(position, None)
            if step is None or step.error or step.token != piece.token:
                metrics.count_failure()
                raise (step and step.error) or MarkingError(_CHANGED)
            self.evidence = step.evidence
            yield piece
