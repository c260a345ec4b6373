"""What a scan was asked to do. A job travels to workers, so it holds paths and never a key."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pasa.errors import ProfileError, UsageError
from pasa.profiles.profile import Profile
from pasa.results import DEFAULT_FPR

SHARD_BYTES = 4_000_000


@dataclass(frozen=True)
class ProfileAddress:
    """Where a profile is, and what it must turn out to be."""

    folder: Path
    keyring: Path | None
    name: str
    digest: str
    key_ids: tuple[str, ...]

    @classmethod
    def of(cls, folder: Path) -> "ProfileAddress":
        profile = Profile.load(folder)
        keyring = profile.keyring_path and profile.keyring_path.absolute()
        return cls(folder.absolute(), keyring, profile.name, profile.digest, _key_ids(profile))

    def load(self) -> Profile:
        profile = Profile.load(self.folder, keyring=self.keyring)
        if (profile.digest, _key_ids(profile)) != (self.digest, self.key_ids):
            raise ProfileError(
                f"{self.folder} or its keys are not those that the scan began with: "
                "give every worker the same copy, and do not rotate it during a scan"
            )
        return profile


@dataclass(frozen=True)
class Job:
    """A shard covers about `shard_bytes` of text. `surrogate_below` is the borderline p-value, if any."""

    profiles: tuple[ProfileAddress, ...]
    out: Path
    fpr: float = DEFAULT_FPR
    text_column: str | None = None
    shard_bytes: int = SHARD_BYTES
    surrogate_below: float | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.fpr < 1:
            raise UsageError(f"the false-alarm rate must lie strictly between 0 and 1, not {self.fpr}")
        if self.surrogate_below is not None and not self.fpr <= self.surrogate_below <= 1:
            raise UsageError(
                f"--surrogate-below must be from the false-alarm rate ({self.fpr:g}) to 1, "
                f"not {self.surrogate_below}"
            )


def addresses(folders: Sequence[Path]) -> tuple[ProfileAddress, ...]:
    return tuple(ProfileAddress.of(folder) for folder in folders)


def _key_ids(profile: Profile) -> tuple[str, ...]:
    return tuple(key.id for key in profile.keys)
