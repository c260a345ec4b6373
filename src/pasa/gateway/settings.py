"""The front door's settings. They come from the environment, as vLLM gives a middleware no arguments."""

import os
from dataclasses import dataclass
from pathlib import Path

from pasa.engines import PROFILE_VARIABLE
from pasa.engines.callers import TENANTS_VARIABLE, served_profile
from pasa.engines.policy import Policy, number
from pasa.errors import UsageError
from pasa.gateway.audit import AuditLog
from pasa.gateway.tenants import TenantsFile
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile

SHARE_VARIABLE = "PASA_RECEIPT_SHARE"
LOG_VARIABLE = "PASA_AUDIT_LOG"
SHORT_TOKENS = 8


@dataclass(frozen=True)
class Settings:
    """`keys` follows the profile in `folder`. `share` is the part of all replies that the detector reads."""

    folder: Path
    keys: LiveProfile
    policy: Policy
    tenants: TenantsFile | None = None
    share: float = 1.0
    audit: AuditLog | None = None

    @classmethod
    def from_environment(cls, folder: Path | None = None) -> "Settings":
        keys = served_profile() if folder is None else LiveProfile(Profile.load(folder))
        policy = Policy.from_environment(SHORT_TOKENS)
        share = number(os.environ.get(SHARE_VARIABLE, "").strip() or "1")
        if share is None or not 0 <= share <= 1:
            raise UsageError(f"{SHARE_VARIABLE} must be a number from 0 to 1")
        tenants, log = os.environ.get(TENANTS_VARIABLE), os.environ.get(LOG_VARIABLE)
        return cls(
            folder=(folder or Path(os.environ[PROFILE_VARIABLE])).absolute(),
            keys=keys,
            policy=policy,
            tenants=TenantsFile(Path(tenants), policy, keys) if tenants else None,
            share=share,
            audit=AuditLog(Path(log), LOG_VARIABLE) if log else None,
        )
