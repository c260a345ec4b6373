"""The file that holds a profile's keys. The last key marks; all of them detect."""

import json
import logging
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pasa.core.keys import Key
from pasa.errors import ProfileError
from pasa.files import write_atomically

FILE_NAME = "keyring.json"
_FORMAT = 1
_CURE = "restore it from a backup"


@dataclass(frozen=True)
class Keyring:
    """`profile` is the digest of the one profile that these keys belong to."""

    profile: str
    keys: tuple[Key, ...] = ()
    created: tuple[str, ...] = ()

    def with_new_key(self) -> "Keyring":
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return Keyring(self.profile, (*self.keys, Key.generate()), (*self.created, now))

    def save(self, path: Path) -> None:
        entries = [
            {"id": key.id, "created": created, "secret": key.reveal().hex()}
            for key, created in zip(self.keys, self.created, strict=True)
        ]
        content = {"format": _FORMAT, "profile": self.profile, "keys": entries}
        write_atomically(path, json.dumps(content, indent=2).encode() + b"\n", mode=0o600, keep_access=True)

    @classmethod
    def load(cls, path: Path) -> "Keyring":
        try:
            ring = _parse(path)
        except OSError as error:
            raise ProfileError(f"cannot read the keyring {path}: {error.strerror}") from error
        if ring is None:
            raise ProfileError(f"the keyring {path} is damaged: {_CURE}")
        if os.name == "posix" and path.stat().st_mode & 0o004:
            logging.getLogger("pasa").warning("every user can read the keyring %s: chmod 600 it", path)
        return ring


def find_keyring(folder: Path, digest: str, given: Path | None = None) -> tuple[Path, Keyring]:
    """The keyring that was named, or else one listed in PASA_KEYRING, or else the one in the profile.

    In that order, a stale copy left in the profile cannot hide a rotated keyring.
    """
    listed = [Path(name) for name in os.environ.get("PASA_KEYRING", "").split(os.pathsep) if name]
    inside = [folder / FILE_NAME] if (folder / FILE_NAME).exists() else []
    places = [given] if given else listed + inside
    if not places:
        raise ProfileError(f"{folder} has no {FILE_NAME}: put it back, or set PASA_KEYRING to its path")
    for path in places:
        if (ring := Keyring.load(path)).profile == digest:
            return path, ring
    raise ProfileError(f"the keyring {places[0]} belongs to another profile: use the one made with {folder}")


def rotate(path: Path) -> Key:
    """Add a key that marks from now on. The lock keeps two rotations from losing one's key."""
    from filelock import FileLock

    path = path.resolve()
    with FileLock(path.with_name(f".{path.name}.lock")):
        ring = Keyring.load(path).with_new_key()
        ring.save(path)
    return ring.keys[-1]


def _parse(path: Path) -> Keyring | None:
    """None if damaged: a parser's own error would carry the file's content, keys included."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > _FORMAT:
            raise ProfileError(f"the keyring {path} is from a later version of pasa: upgrade")
        entries = content["keys"]
        keys = tuple(Key(bytes.fromhex(entry["secret"])) for entry in entries)
        if keys and [key.id for key in keys] == [entry["id"] for entry in entries]:
            return Keyring(content["profile"], keys, tuple(str(entry["created"]) for entry in entries))
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    return None
