"""What every adapter does for a request, whatever its engine: apply the policy, and settle key and nonce."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pasa.core.arrays import Ints
from pasa.engines.policy import Obstacle, Policy
from pasa.profiles.profile import Profile
from pasa.schemes.marking import seeded_nonce
from pasa.schemes.protocol import Marker


class KeySource(Protocol):
    """A `Profile`, which keeps its key, or a `LiveProfile`, which follows its keyring."""

    def for_marking(self, tenant: str | None = None) -> Profile: ...


@dataclass(frozen=True)
class Admission:
    """A request that is to be marked. `profile` has the key that its answers keep to their end."""

    profile: Profile

    def nonce(self, seed: int | None, prompt: Sequence[int] | Ints) -> int:
        """All of an answer's unkeyed randomness. A seed repeats it for one prompt."""
        return secrets.randbits(63) if seed is None else seeded_nonce(self.profile.key, seed, prompt)

    def marker(self, nonce: int, index: int = 0) -> Marker:
        """Answers to one prompt share a nonce and count `index` up from 0."""
        return self.profile.scheme.marker(self.profile.key, nonce, index)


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
