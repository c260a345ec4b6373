"""What a server's front door and its engine tell each other about one request.

The door knows who is calling, and only the engine knows the settings that it will sample with. So the door
sets `current_caller`, the engine decides under that caller's policy, and the door reads the decision back.
"""

import os
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache

from pasa.engines import PROFILE_VARIABLE
from pasa.engines.driver import KeySource, Ticket
from pasa.engines.policy import NO_TENANT, SHORT, Decision, Policy
from pasa.errors import UsageError
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile

TENANTS_VARIABLE = "PASA_TENANTS"
_BY_GRAVITY = ("marked", "lifted", "exempt", "would_refuse", "refused")


@dataclass
class Caller:
    """One HTTP request, which may hold several prompts. All of them get the same key.

    `unknown` says why the caller's tenant cannot be told, if one is required. `decision` is the gravest so
    far, and `profile` is set once a prompt is to be marked.
    """

    keys: KeySource | None
    policy: Policy
    tenant: str | None = None
    unknown: str | None = None
    decision: Decision | None = field(default=None, init=False)
    profile: Profile | None = field(default=None, init=False)

    @property
    def key_id(self) -> str | None:
        return None if self.profile is None else self.profile.key_id

    def admit(self, decision: Decision) -> Decision:
        """Count and remember what the policy decided for a prompt. A refusal is raised."""
        if self.unknown:
            decision = Decision("refused", NO_TENANT, self.unknown)
        elif decision.marks and self.keys is not None and self.profile is None:
            try:
                self.profile = self.keys.for_marking(self.tenant)
            except UsageError:
                message = "your tenant has no key yet: ask the operator to run `pasa tenants add`"
                decision = Decision("refused", NO_TENANT, message)
        if self.decision is None or _gravity(decision) > _gravity(self.decision):
            self.decision = decision
        decision.enforce()
        return decision

    def ticket(self, decision: Decision) -> Ticket:
        """`admit`, for an engine that samples in other processes."""
        decision = self.admit(decision)
        lifted = decision.reason if decision.outcome == "lifted" else None
        return Ticket(exemption=decision.exemption, key_id=self.key_id, tenant=self.tenant, lifted=lifted)


current_caller: ContextVar[Caller | None] = ContextVar("pasa_caller", default=None)


def unmet_caller(rules: Policy) -> Caller:
    """For a request that no front door has met. Where there are tenants, its own cannot be told."""
    # An API server on a node of its own may have no profile. Its workers keep the key that they started with.
    keys = served_profile() if os.environ.get(PROFILE_VARIABLE) else None
    fault = f"{TENANTS_VARIABLE} needs the front door: add --middleware pasa.gateway.FrontDoor to the server"
    return Caller(keys, rules, unknown=fault if os.environ.get(TENANTS_VARIABLE) else None)


def served_profile() -> LiveProfile:
    if not (folder := os.environ.get(PROFILE_VARIABLE)):
        raise UsageError(f"{PROFILE_VARIABLE} is not set: point it at a folder made by `pasa init`")
    return _follow(folder)


@cache
def _follow(folder: str) -> LiveProfile:
    return LiveProfile(Profile.load(folder))


def _gravity(decision: Decision) -> int:
    """A short step, such as detecting the language, says nothing of the answer that follows it."""
    return -1 if decision.reason == SHORT else _BY_GRAVITY.index(decision.outcome)
