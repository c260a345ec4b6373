"""Finished stages on disk, named by a hash of all their inputs. Several processes can share one cache."""

import hashlib
import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pasa.files import write_atomically

STAGES = ("data", "map", "generate", "attack", "check", "score", "judge", "cost")

_VERSION = 1


class Unavailable(Exception):
    """A stage is not cached, and this process may not compute it."""


class Busy(Unavailable):
    """Another process is computing it."""


def digest(inputs: object) -> str:
    return hashlib.sha256(json.dumps([_VERSION, inputs], sort_keys=True, default=str).encode()).hexdigest()[
        :32
    ]


class Cache:
    """Only stages in `allowed` are computed. Those in `redo` are computed afresh, once each."""

    def __init__(self, folder: Path, allowed: Collection[str] = STAGES, redo: Collection[str] = ()) -> None:
        self.folder, self.allowed, self.redo = folder, allowed, redo
        self.wait = False
        self._fresh: set[Path] = set()

    def get(self, stage: str, inputs: object, compute: Callable[[], Any]) -> Any:
        """`compute` returns plain JSON values."""
        path = self.folder / stage / f"{digest(inputs)}.json"
        if (found := self._read(stage, path)) is not None:
            return found
        if stage not in self.allowed:
            raise Unavailable(stage)
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_suffix(".lock"))
        try:
            lock.acquire(timeout=-1 if self.wait else 0, poll_interval=0.5)
        except Timeout:
            raise Busy(stage) from None
        try:
            if (found := self._read(stage, path)) is not None:
                return found
            content = json.dumps(compute())
            write_atomically(path, content.encode())
            self._fresh.add(path)
            return json.loads(content)
        finally:
            lock.release()

    def _read(self, stage: str, path: Path) -> Any:
        if stage in self.redo and stage in self.allowed and path not in self._fresh:
            return None
        try:
            return json.loads(path.read_bytes())
        except (OSError, ValueError):
            return None
