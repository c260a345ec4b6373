"""What a scan was asked to do. The settings travel to workers, so they hold paths and never a key."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pasa.documents.selection import AUTOMATIC, Selection
from pasa.errors import ProfileError, UsageError
from pasa.profiles.profile import Profile
from pasa.results import DEFAULT_FPR

SHARD_BYTES = 4_000_000


@dataclass(frozen=True)
class ProfileAddress:
    """Where a profile is, and what it must turn out to be."""

    folder: Path
    keyring: Path | None = field(compare=False)
    name: str = field(compare=False)
    digest: str
    has_surrogate: bool
    key_ids: tuple[str, ...]
    key_states: tuple[str, ...]
    tenants: tuple[str, ...] = field(repr=False)
    tenant_lanes: int | None
    weights: str | None

    @classmethod
    def of(cls, folder: Path, profile: Profile) -> "ProfileAddress":
        return cls(
            folder.absolute(),
            profile.keyring_path and profile.keyring_path.absolute(),
            profile.name,
            profile.digest,
            profile.surrogate is not None,
            tuple(key.id for key in profile.keys),
            tuple(profile.life(key.id).state for key in profile.keys),
            profile.tenants,
            profile.keyring.tenant_lanes if profile.keyring and profile.tenants else None,
            profile.weights_id,
        )

    def load(self) -> Profile:
        profile = Profile.load(self.folder, keyring=self.keyring)
        if ProfileAddress.of(self.folder, profile) != self:
            raise ProfileError(
                f"{self.folder} or its keys or tenants are not those that the scan began with: "
                "give every worker the same copy, and do not rotate it during a scan"
            )
        return profile


@dataclass(frozen=True)
class ScanSettings:
    """A shard covers about `shard_bytes` of text. `surrogate_below` is the borderline p-value, if any."""

    profiles: tuple[ProfileAddress, ...]
    out: Path
    fpr: float = DEFAULT_FPR
    selection: Selection = AUTOMATIC
    shard_bytes: int = SHARD_BYTES
    surrogate_below: float | None = None
    device: str | None = None
    exclude: tuple[str, ...] = field(default=(), repr=False)
    tenant: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.fpr < 1:
            raise UsageError(f"the false-alarm rate must lie strictly between 0 and 1, not {self.fpr}")
        if self.surrogate_below is not None and not self.fpr <= self.surrogate_below <= 1:
            raise UsageError(
                f"--surrogate-below must be from the false-alarm rate ({self.fpr:g}) to 1, "
                f"not {self.surrogate_below}"
            )
        if self.surrogate_below is not None and not any(address.has_surrogate for address in self.profiles):
            raise UsageError("no profile has a surrogate: leave out --surrogate-below")
        if self.tenant is not None and not any(self.tenant in address.tenants for address in self.profiles):
            raise UsageError(f"no profile has the tenant {self.tenant!r}: `pasa tenants list` shows them")


def addresses(folders: Sequence[Path]) -> tuple[ProfileAddress, ...]:
    return tuple(ProfileAddress.of(folder, Profile.load(folder)) for folder in folders)
