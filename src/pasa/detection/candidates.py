"""The keys that are tried on a text, and each one's share of the false-alarm budget."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pasa.core.keys import Key
from pasa.errors import UsageError
from pasa.profiles.profile import Profile
from pasa.schemes.protocol import Score, TenantSearch


@dataclass(frozen=True)
class Attempt:
    """One reading under one key. `penalty` is the log of the correction for all the other attempts.

    `key_id` names the keyring's key, from which a tenant's is derived.
    """

    key_id: str
    tenant: str | None
    score: Score
    penalty: float

    @property
    def log_p(self) -> float:
        return self.score.log_p + self.penalty

    @property
    def rank(self) -> tuple[float, float]:
        return self.log_p, -self.score.statistic


@dataclass(frozen=True)
class Candidates:
    """Each of `keys` gets `own_share` of the budget, and each of its `tenants` gets `tenant_share`.

    With an `own_share` of 0, only the tenants are tried.
    """

    profile: Profile
    keys: Mapping[str, Key]
    own_share: float
    tenants: Sequence[str] = ()
    tenant_share: float = 0.0

    def best(self, reading: Any, share: float) -> Attempt:
        """`share` is the reading's own part of the budget."""
        return min(self._attempts(reading, share), key=lambda attempt: attempt.rank)

    def _attempts(self, reading: Any, share: float) -> Iterator[Attempt]:
        for key_id, key in self.keys.items():
            if self.own_share:
                scheme, penalty = self.profile.scheme, -math.log(share * self.own_share)
                yield Attempt(key_id, None, scheme.score(reading, key), penalty)
            for tenant in self._shortlist(reading, key):
                scheme, penalty = self.profile.tenant_scheme, -math.log(share * self.tenant_share)
                yield Attempt(key_id, tenant, scheme.score(reading, key.for_tenant(tenant)), penalty)

    def _shortlist(self, reading: Any, key: Key) -> Sequence[str]:
        """A tenant that is passed over is still paid for, so a shortlist keeps the p-value valid."""
        if len(self.tenants) > 1 and isinstance(scheme := self.profile.tenant_scheme, TenantSearch):
            return [scheme.likeliest_tenant(reading, key, self.tenants)]
        return self.tenants


def candidates(profiles: Sequence[Profile], tenant: str | None) -> dict[Profile, Candidates]:
    """What to try under each profile. With a `tenant`, the profiles that lack it are left out."""
    if tenant is not None:
        if not isinstance(tenant, str):
            raise UsageError(f"a tenant is named by a str, not by a value of type {type(tenant).__name__}")
        profiles = [profile for profile in profiles if tenant in _tenants(profile)]
        if not profiles:
            raise UsageError(f"there is no tenant {tenant!r} to test: `pasa tenants list` shows their names")
    tenants = {each: _tenants(each) if tenant is None else (tenant,) for each in profiles}
    own = {each: tenant is None and each.tenant is None for each in profiles}
    own_keys = sum(len(each.keys) for each in profiles if own[each])
    tenant_keys = sum(len(each.keys) * len(tenants[each]) for each in profiles)
    # Half goes to the keyrings' own keys, so that adding tenants costs earlier text a factor of 2 at most.
    budget = 0.5 if own_keys and tenant_keys else 1.0
    return {
        each: Candidates(
            profile=each,
            keys={key.id: key for key in each.keys},
            own_share=budget / own_keys if own[each] else 0.0,
            tenants=tenants[each],
            tenant_share=budget / max(tenant_keys, 1),
        )
        for each in profiles
    }


def _tenants(profile: Profile) -> Sequence[str]:
    """A profile that was made to mark for one tenant stands for that tenant alone."""
    return profile.tenants if profile.tenant is None else (profile.tenant,)
