"""Changing a keyring in its file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pasa.core.keys import Key
from pasa.errors import UsageError
from pasa.files import locked, remove_drafts, write_atomically
from pasa.profiles import ring_format
from pasa.profiles.ring import Keyring
from pasa.profiles.ring_sources import FileSource, Found, read_rings


def save(ring: Keyring, path: Path) -> None:
    write_atomically(path, ring_format.serialise(ring), mode=0o600, keep_access=True)


def edit(path: Path, change: Callable[[Keyring], Keyring]) -> Keyring:
    """Change a stored ring. The lock keeps two changes from losing one."""
    path = path.resolve()
    with locked(path):
        ring, *others = read_rings(FileSource(path))
        if others:
            raise UsageError(f"{path} holds several keyrings: change each in a file of its own")
        if ring.markers_only:
            raise UsageError(f"{path} was exported for markers: change the whole keyring, and export again")
        changed = change(ring)
        if changed != ring:
            save(changed, path)
    return changed


def rotate(path: Path) -> Key:
    """Add a key that marks from now on."""
    key = Key.generate()
    edit(path, lambda ring: ring.rotating(key))
    return key


def export(ring: Keyring, path: Path) -> None:
    """Write what a marker needs. Only an earlier export for the same profile is replaced."""
    path = path.resolve()
    if path.exists() and not all(
        old.markers_only and old.profile == ring.profile for old in read_rings(FileSource(path))
    ):
        raise UsageError(f"{path} is no earlier export, and its keys would be lost: choose a new file")
    save(ring.for_markers(), path)


def file_to_edit(found: Found) -> Path:
    if found.path is None:
        raise UsageError(
            "the keys come from a variable, a command or several files: name the one to change with --keyring"
        )
    return found.path


def tidy(path: Path) -> None:
    """Delete the copies that a killed change left, unless a change is under way."""
    with suppress(UsageError, OSError), locked(path.resolve(), patience=0):
        remove_drafts(path.resolve())
