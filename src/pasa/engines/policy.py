"""The operator's rule for requests that cannot carry a mark, or ask not to."""

import os
from dataclasses import dataclass
from typing import NamedTuple

from pasa.engines import metrics
from pasa.engines.sampling import why_unmarkable
from pasa.errors import MarkingError, UsageError

VARIABLE = "PASA_ALLOW_UNMARKED"


class Obstacle(NamedTuple):
    """Why a request would go unmarked. `reason` is what the policy and the counters call it."""

    reason: str
    message: str


BEAM = Obstacle("beam", "beam search picks by score, so it cannot carry a mark: sample instead")
MIROSTAT = Obstacle("mirostat", "mirostat draws its own token, so it cannot carry a mark: switch it off")
OPT_OUT = Obstacle("opt_out", "this server marks every answer: leave out watermarking=false")
REASONS = ("greedy", BEAM.reason, MIROSTAT.reason, OPT_OUT.reason)


class RefusedError(MarkingError, ValueError):
    """The policy turned a request away. vLLM answers a ValueError with status 400."""


def greedy(temperature: float, top_k: int, top_p: float, min_p: float) -> list[Obstacle]:
    message = why_unmarkable(temperature, top_k, top_p, min_p)
    return [Obstacle("greedy", message)] if message else []


@dataclass(frozen=True)
class Policy:
    """`allowed` holds the reasons for which a request may pass unmarked."""

    allowed: frozenset[str] = frozenset()

    @classmethod
    def from_environment(cls) -> "Policy":
        named = frozenset(os.environ.get(VARIABLE, "").replace(",", " ").split())
        if not named.issubset(REASONS):
            # The word is not repeated, in case a secret was put in the wrong variable.
            raise UsageError(f"{VARIABLE} holds a word that is no reason: list any of {', '.join(REASONS)}")
        return cls(named)

    def screen(self, obstacles: list[Obstacle]) -> str | None:
        """The reason to pass the request unmarked, or None to mark it. A refusal is counted and raised.

        One allowed reason is enough: a caller who may opt out may also decode greedily while doing so.
        """
        for obstacle in obstacles:
            if obstacle.reason in self.allowed:
                return obstacle.reason
        if obstacles:
            metrics.count_request("refused", obstacles[0].reason)
            raise RefusedError(obstacles[0].message)
        return None

    def admit(self, obstacles: list[Obstacle]) -> str | None:
        """The same, for the one place where an engine also counts what it lets through."""
        exemption = self.screen(obstacles)
        metrics.count_request("exempt" if exemption else "marked", exemption or "")
        return exemption


metrics.declare(REASONS)
