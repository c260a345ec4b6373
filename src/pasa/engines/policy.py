"""The operator's rule for requests that cannot carry a mark, would carry a faint one, or ask not to."""

import logging
import os
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

from pasa.engines import metrics
from pasa.engines.sampling import why_unmarkable
from pasa.errors import MarkingError, UsageError

VARIABLE = "PASA_ALLOW_UNMARKED"
LIFT_VARIABLE = "PASA_LIFT_TO"
COUNT_VARIABLE = "PASA_COUNT_ONLY"
SHORT_VARIABLE = "PASA_SHORT_TOKENS"
LOWEST_FLOOR, HIGHEST_FLOOR = 0.1, 2.0
MOST_SHORT_TOKENS = 64
# A nonce comes from the key, the seed and the prompt, so one seed can serve every lifted greedy request.
GREEDY_SEED = 0
_SWITCH = {"": False, "0": False, "false": False, "1": True, "true": True}


class Obstacle(NamedTuple):
    """Why a request would go unmarked. `reason` is what the policy and the counters call it."""

    reason: str
    message: str


BEAM = Obstacle("beam", "beam search picks by score, so it cannot carry a mark: sample instead")
MIROSTAT = Obstacle("mirostat", "mirostat draws its own token, so it cannot carry a mark: switch it off")
OPT_OUT = Obstacle("opt_out", "this server marks every answer: leave out watermarking=false")
GREEDY, LOW_TEMPERATURE, SHORT, NO_TENANT = "greedy", "low_temperature", "short", "no_tenant"
# These are the reasons that an operator can allow.
REASONS = (GREEDY, BEAM.reason, MIROSTAT.reason, OPT_OUT.reason)

Outcome = Literal["marked", "lifted", "exempt", "would_refuse", "refused"]


class RefusedError(MarkingError, ValueError):
    """The policy turned a request away. vLLM answers a ValueError with status 400."""


def greedy(temperature: float, top_k: int, top_p: float, min_p: float) -> list[Obstacle]:
    message = why_unmarkable(temperature, top_k, top_p, min_p)
    return [Obstacle(GREEDY, message)] if message else []


class Decision(NamedTuple):
    """What becomes of a request. `message` explains a refusal to the caller."""

    outcome: Outcome
    reason: str = ""
    message: str = ""

    @property
    def marks(self) -> bool:
        return self.outcome in ("marked", "lifted")

    @property
    def exemption(self) -> str | None:
        """The reason for which the request passes unmarked, if it does."""
        return self.reason if self.outcome in ("exempt", "would_refuse") else None

    @property
    def repeats(self) -> bool:
        """Whether one prompt must always get one answer, as it would have before it was lifted."""
        return (self.outcome, self.reason) == ("lifted", GREEDY)

    def enforce(self) -> None:
        """Count the request, and raise if it is refused."""
        metrics.count_request(self.outcome, self.reason)
        if self.outcome == "refused":
            raise RefusedError(self.message)


@dataclass(frozen=True)
class Policy:
    """`allowed` holds the reasons for which a request may pass unmarked.

    A request below the temperature `lift_to` is sampled at that temperature instead. With `count_only`, what
    would be refused passes unmarked. A request for `short_tokens` or fewer is never lifted or refused.
    """

    allowed: frozenset[str] = frozenset()
    lift_to: float | None = None
    count_only: bool = False
    short_tokens: int = 0

    @classmethod
    def from_environment(cls, short_tokens: int = 0) -> "Policy":
        """No error repeats a variable's value, in case a secret was put in the wrong one."""
        lift, count, short = (
            os.environ.get(name, "").strip() for name in (LIFT_VARIABLE, COUNT_VARIABLE, SHORT_VARIABLE)
        )
        if count.lower() not in _SWITCH:
            raise UsageError(f"{COUNT_VARIABLE} must be 1 or 0")
        return cls(
            check_reasons(VARIABLE, os.environ.get(VARIABLE, "").replace(",", " ").split()),
            check_floor(LIFT_VARIABLE, number(lift)) if lift else None,
            _SWITCH[count.lower()],
            check_short(SHORT_VARIABLE, number(short)) if short else short_tokens,
        )

    def decide(
        self, obstacles: list[Obstacle], temperature: float | None = None, max_tokens: int | None = None
    ) -> Decision:
        """An engine that can lift passes the request's `temperature`. Nothing is counted or raised.

        One allowed reason is enough: a caller who may opt out may also decode greedily while doing so.
        """
        # A beam search is long, though an engine may run it as requests for one token each.
        short = max_tokens is not None and 0 < max_tokens <= self.short_tokens and BEAM not in obstacles
        if short:
            return Decision("exempt", SHORT) if obstacles else Decision("marked")
        for obstacle in obstacles:
            if obstacle.reason in self.allowed:
                return Decision("exempt", obstacle.reason)
        if self.lift_to is not None and temperature is not None:
            if obstacles and all(obstacle.reason == GREEDY for obstacle in obstacles):
                return Decision("lifted", GREEDY)
            if not obstacles and 0 <= temperature < self.lift_to:
                return Decision("lifted", LOW_TEMPERATURE)
            obstacles = [obstacle for obstacle in obstacles if obstacle.reason != GREEDY]
        if obstacles:
            return Decision("would_refuse" if self.count_only else "refused", *obstacles[0])
        return Decision("marked")

    def lifted_settings(self, decision: Decision) -> dict[str, Any]:
        """The sampling settings that change. A greedy request's cuts had no meaning, so they go."""
        if decision.outcome != "lifted":
            return {}
        cuts = {"top_k": 0, "top_p": 1.0, "min_p": 0.0} if decision.repeats else {}
        return {"temperature": self.lift_to, **cuts}

    def screen(self, obstacles: list[Obstacle]) -> str | None:
        """For an engine that cannot lift: the reason to pass the request unmarked, or None to mark it.

        A refusal is counted and raised.
        """
        if (decision := self.decide(obstacles)).outcome == "refused":
            decision.enforce()
        return decision.exemption

    def admit(self, obstacles: list[Obstacle]) -> str | None:
        """The same, for the one place where such an engine also counts what it lets through."""
        if self.lift_to is not None:
            _warn_of_no_lifting()
        (decision := self.decide(obstacles)).enforce()
        return decision.exemption


def number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def check_reasons(setting: str, value: object) -> frozenset[str]:
    if not (isinstance(value, list) and all(word in REASONS for word in value)):
        raise UsageError(f"{setting} holds a word that is no reason: list any of {', '.join(REASONS)}")
    return frozenset(value)


def check_floor(setting: str, value: Any) -> float:
    if type(value) not in (int, float) or not LOWEST_FLOOR <= value <= HIGHEST_FLOOR:
        raise UsageError(f"{setting} must be a temperature from {LOWEST_FLOOR:g} to {HIGHEST_FLOOR:g}")
    return float(value)


def check_short(setting: str, value: Any) -> int:
    if type(value) not in (int, float) or value not in range(MOST_SHORT_TOKENS + 1):
        raise UsageError(f"{setting} must be a whole number from 0 to {MOST_SHORT_TOKENS}")
    return int(value)


@cache
def _warn_of_no_lifting() -> None:
    logging.getLogger("pasa").warning(
        "%s has no effect here: only vLLM and `pasa llama-server` lift requests", LIFT_VARIABLE
    )


metrics.declare(
    {
        "marked": [""],
        "lifted": [GREEDY, LOW_TEMPERATURE],
        "exempt": [*REASONS, SHORT],
        "would_refuse": REASONS,
        "refused": [*REASONS, NO_TENANT],
        "unscreened": ["", GREEDY],
    }
)
