"""Divide the inputs into parts, by their names and sizes alone."""

import hashlib
import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pasa.documents.formats import PACKED_SUFFIXES
from pasa.documents.reading import LITTER
from pasa.errors import PasaError, UnreadableError, UsageError

_LEAST_FILE_BYTES = 4000


@dataclass(frozen=True, slots=True)
class Source:
    """`name` is as the user spelt it, and `path` is absolute. `size` is None if it cannot be read."""

    name: str
    path: str
    size: int | None
    modified: int

    @classmethod
    def of(cls, name: str, path: str) -> "Source":
        try:
            status = Path(path).stat()
        except OSError:
            return cls(name, path, None, 0)
        readable = stat.S_ISREG(status.st_mode) and os.access(path, os.R_OK)
        return cls(name, path, status.st_size if readable else None, status.st_mtime_ns)

    def require_unchanged(self) -> None:
        if self.size is not None and Source.of(self.name, self.path) != self:
            raise self.changed()

    def changed(self) -> PasaError:
        return PasaError(
            f"{self.name} has changed since the scan began, or a worker cannot see it: "
            "scan files that are at rest, into a new --out folder"
        )


@dataclass(frozen=True)
class Part:
    """One file that is streamed into several shards, or a run of small ones that share a shard.

    `done` has the numbers of the shards that existed when this run began.
    """

    number: int
    sources: tuple[Source, ...]
    streamed: bool
    done: frozenset[int] = frozenset()

    @property
    def size(self) -> int:
        return sum(source.size or 0 for source in self.sources)


def plan(inputs: Sequence[Path], out: Path, shard_bytes: int) -> list[Part]:
    groups: list[tuple[list[Source], bool]] = []
    room = 0
    for source in _sources(inputs, out):
        size = max(source.size or 0, _LEAST_FILE_BYTES)
        if source.size and (source.size > shard_bytes or source.name.lower().endswith(PACKED_SUFFIXES)):
            groups.append(([source], True))
            room = 0
        elif size > room:
            groups.append(([source], False))
            room = shard_bytes - size
        else:
            groups[-1][0].append(source)
            room -= size
    if not groups:
        raise UnreadableError("the inputs hold no files: check the folder's name")
    return [Part(number, tuple(sources), streamed) for number, (sources, streamed) in enumerate(groups)]


def fingerprint(parts: Sequence[Part]) -> str:
    """Changes when a file is added, removed, renamed or written to."""
    digest = hashlib.sha256()
    for part in parts:
        for source in part.sources:
            digest.update(ascii((source.name, source.size, source.modified)).encode())
    return digest.hexdigest()


def _sources(inputs: Sequence[Path], out: Path) -> Iterator[Source]:
    """Each file once, however many names lead to it, and none of the scan's own output."""
    seen = {out.resolve()}
    for path in inputs:
        if str(path) == "-" or (path.exists() and not (path.is_file() or path.is_dir())):
            raise UsageError(
                f"a scan cannot resume on a stream such as {path}: save it, or use `pasa detect`"
            )
        if not path.exists():
            raise UnreadableError(f"there is no file or folder {path}: check its name")
        if path.resolve() == out.resolve():
            raise UsageError(f"{path} is both an input and --out: write the results to another folder")
        yield from _walk(path, seen)


def _walk(path: Path, seen: set[Path]) -> Iterator[Source]:
    real = Path(os.path.realpath(path))
    if real in seen:
        return
    seen.add(real)
    try:
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith(LITTER))
    except OSError:
        yield Source.of(str(path), str(path.absolute()))
        return
    for entry in entries:
        yield from _walk(entry, seen)
