"""What every adapter does for a request, whatever its engine: apply the policy, and settle key and nonce.

An engine that samples in the caller's process marks with the `Admission` that `Driver.admit` returns. One
that samples in other processes sends them a `Ticket`, and `worker.py` goes on from there.
"""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields
from typing import Any, Protocol

from pasa.core.arrays import Ints
from pasa.engines.policy import GREEDY, GREEDY_SEED, Obstacle, Policy
from pasa.profiles.profile import Profile
from pasa.schemes.marking import seeded_nonce
from pasa.schemes.protocol import Marker

_TICKET_ENTRY = "pasa"


class KeySource(Protocol):
    """A `Profile`, which keeps its key, or a `LiveProfile`, which follows its keyring."""

    def for_marking(self, tenant: str | None = None) -> Profile: ...


def _fresh_nonce() -> int:
    return secrets.randbits(63)


@dataclass(frozen=True)
class Admission:
    """A request that is to be marked. `profile` has the key that its answers keep to their end."""

    profile: Profile

    def nonce(self, seed: int | None, prompt: Sequence[int] | Ints) -> int:
        """All of an answer's unkeyed randomness. A seed repeats it for one prompt."""
        return _fresh_nonce() if seed is None else seeded_nonce(self.profile.key, seed, prompt)

    def marker(self, nonce: int, index: int = 0) -> Marker:
        """Answers to one prompt share a nonce and count `index` up from 0."""
        return self.profile.scheme.marker(self.profile.key, nonce, index)


@dataclass(frozen=True)
class Ticket:
    """Travels with a request, among the engine's extra arguments, to the processes that sample.

    Every tensor-parallel rank samples for itself, and all must agree. So whatever could differ between them
    is settled here: the nonce and the key. `exemption` is the reason for which the request passes unmarked,
    and `lifted` that for which its temperature was raised. `relay` is for `metrics.relay`.
    """

    nonce: int = field(default_factory=_fresh_nonce)
    exemption: str | None = None
    key_id: str | None = None
    tenant: str | None = None
    relay: int | None = None
    lifted: str | None = None

    @classmethod
    def among(cls, extras: Mapping[str, Any] | None) -> "Ticket | None":
        """None for a request that has not passed the policy."""
        entry = (extras or {}).get(_TICKET_ENTRY)
        return cls(*entry) if isinstance(entry, list) and len(entry) == len(fields(cls)) else None

    def added_to(self, extras: Mapping[str, Any] | None) -> dict[str, Any]:
        """It takes the place of any ticket that the caller wrote."""
        return {**(extras or {}), _TICKET_ENTRY: list(astuple(self))}

    def seed(self, asked: int | None) -> int | None:
        """The seed to mark with. A lifted greedy request repeats itself whatever seed it `asked` for."""
        return GREEDY_SEED if self.lifted == GREEDY else asked


@dataclass(frozen=True)
class Driver:
    """The default policy lets nothing pass unmarked."""

    keys: KeySource
    policy: Policy = field(default_factory=Policy)
    tenant: str | None = None

    def __post_init__(self) -> None:
        self.keys.for_marking(self.tenant)  # an unknown tenant is refused before any request

    @property
    def profile(self) -> Profile:
        return self.keys.for_marking(self.tenant)

    def admit(self, obstacles: list[Obstacle]) -> Admission | None:
        """None for a request that passes unmarked. Each request is counted, and a refusal is raised."""
        return None if self.policy.admit(obstacles) else Admission(self.profile)

    def ticket(self, obstacles: list[Obstacle], seed: int | None, prompt: Sequence[int]) -> Ticket:
        """The same, for an engine that samples in other processes."""
        if exemption := self.policy.admit(obstacles):
            return Ticket(exemption=exemption)
        profile = self.profile
        return Ticket(Admission(profile).nonce(seed, prompt), key_id=profile.key_id, tenant=profile.tenant)
