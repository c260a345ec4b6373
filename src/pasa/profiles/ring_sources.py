"""Where keyrings come from: files, a variable, or a secret manager's command.

Any of these settings may hold a key by mistake, so an error names the setting and not its value.
"""

import logging
import os
import shlex
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, reduce
from pathlib import Path

from pasa.errors import ProfileError
from pasa.profiles import ring_format
from pasa.profiles.ring import Keyring

FILE_NAME = "keyring.json"
FILES, DATA, COMMAND = "PASA_KEYRING", "PASA_KEYRING_DATA", "PASA_KEYRING_COMMAND"
_LARGEST = 16_000_000
_COMMAND_SECONDS = 30

_log = logging.getLogger("pasa")


@dataclass(frozen=True)
class FileSource:
    """`origin` says who named the file, for a path that cannot be shown."""

    path: Path = field(repr=False)
    origin: str = "the keyring argument"

    @property
    def name(self) -> str:
        # Unlike Path's methods, these take a name that is too long for one that is not there.
        in_a_folder = len(self.path.parts) > 2 and os.path.isdir(self.path.parent)  # noqa: PTH112
        exists = os.path.lexists(self.path)
        if exists or self.path.suffix == ".json" or (in_a_folder and self.path.parent != Path.cwd()):
            return f"the keyring {self.path}"
        return f"the keyring at {self.origin} (which takes a path; a ring's content goes in {DATA})"

    def read(self) -> bytes:
        try:
            with self.path.open("rb") as stream:
                if os.name == "posix" and os.fstat(stream.fileno()).st_mode & 0o004:
                    _warn_once_of_access(self.path)
                return stream.read(_LARGEST + 1)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", "Not a path")
        raise ProfileError(f"cannot read {self.name}: {cause}")


@dataclass(frozen=True)
class DataSource:
    content: bytes = field(repr=False)
    name = f"the keyring in {DATA}"

    def read(self) -> bytes:
        return self.content


@dataclass(frozen=True)
class CommandSource:
    """The command runs without a shell. What it prints on standard error is dropped, as it may be secret."""

    command: str = field(repr=False)
    name = f"the keyring from {COMMAND}"

    def read(self) -> bytes:
        try:
            done = subprocess.run(
                shlex.split(self.command) if os.name == "posix" else self.command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                timeout=_COMMAND_SECONDS,
            )
            if not done.returncode:
                return done.stdout
            cause = f"ended with status {done.returncode}"
        except subprocess.TimeoutExpired:
            cause = f"took over {_COMMAND_SECONDS} seconds"
        except OSError as error:
            cause = f"cannot be started ({error.strerror})"
        except ValueError:
            cause = "has an unclosed quotation"
        raise ProfileError(f"{COMMAND} {cause}: run it by hand to see why")


Source = FileSource | DataSource | CommandSource


@dataclass(frozen=True)
class Found:
    """A profile's keys, merged from each of `sources`."""

    ring: Keyring
    sources: tuple[Source, ...]

    @property
    def path(self) -> Path | None:
        return only_file(self.sources)


def only_file(sources: Sequence[Source]) -> Path | None:
    return sources[0].path if len(sources) == 1 and isinstance(sources[0], FileSource) else None


def read_rings(source: Source) -> list[Keyring]:
    content = source.read()
    if len(content) > _LARGEST:
        raise ProfileError(f"{source.name} is over {_LARGEST // 10**6} MB, so it is no keyring")
    return ring_format.parse(content, source.name)


def gather(sources: Sequence[Source], digest: str) -> Found | None:
    """Every ring of one profile. The first one's key marks."""
    ours = [(source, ring) for source in sources for ring in read_rings(source) if ring.profile == digest]
    if not ours:
        return None
    return Found(reduce(Keyring.merged, (ring for _, ring in ours)), tuple(dict(ours)))


def find_keyring(folder: Path, digest: str, given: Path | None = None) -> Found:
    """The keyring that was named, or else those of the environment, or else the one in the profile.

    In that order, a stale copy left in the profile cannot hide a rotated keyring.
    """
    named = [FileSource(given.absolute())] if given else _from_environment()
    inside = FileSource(folder.absolute() / FILE_NAME)
    if found := gather(named, digest):
        if not given and not found.ring.markers_only and inside.path.exists():
            _warn_of_keys_left_out(found.ring, inside)
        return found
    if not given and inside.path.exists():
        if found := gather([inside], digest):
            if named:
                _log.warning("%s belongs to another profile, so %s is used", named[0].name, inside.name)
            return found
        named.append(inside)
    if not named:
        raise ProfileError(f"{folder} has no {FILE_NAME}: put it back, or set {FILES} to its path")
    raise ProfileError(f"{named[0].name} belongs to another profile: use the one made with {folder}")


def _from_environment() -> list[Source]:
    listed = os.environ.get(FILES, "").strip()
    if listed.startswith(("{", "[")):
        raise ProfileError(f"{FILES} takes paths: put a ring's content in {DATA}")
    paths = dict.fromkeys(Path(name).absolute() for name in listed.split(os.pathsep) if name)
    sources: list[Source] = [FileSource(path, f"entry {n} of {FILES}") for n, path in enumerate(paths, 1)]
    if content := os.environ.get(DATA, "").strip():
        sources.append(DataSource(os.fsencode(content)))
    if command := os.environ.get(COMMAND, "").strip():
        sources.append(CommandSource(command))
    return sources


def _warn_of_keys_left_out(used: Keyring, inside: FileSource) -> None:
    with suppress(ProfileError):
        if unused := gather([inside], used.profile):
            missing = {key.id for key in unused.ring.keys} - {key.id for key in used.keys}
            if missing or set(unused.ring.tenants) - set(used.tenants):
                _log.warning(
                    "%s is not in use, and has keys or tenants that the one in use lacks: "
                    "their text is not found until you run `pasa keys merge` on it",
                    inside.name,
                )


@cache
def _warn_once_of_access(path: Path) -> None:
    _log.warning("every user can read the keyring %s: chmod 600 it", path)
