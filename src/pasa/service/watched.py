"""Files that can be replaced while the service runs."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Generic, TypeVar

from pasa import files
from pasa.errors import PasaError, ProfileError
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile
from pasa.service.messages import Refusal

T = TypeVar("T")


class WatchedFile(Generic[T]):
    """Loads `path` again whenever it changes.

    While it cannot be loaded, requests are refused. Old content would admit a revoked token.
    """

    def __init__(self, path: Path, load: Callable[[Path], T], name: str) -> None:
        self._path, self._load, self._name = path, load, name
        self._stamp = files.stamp(self._path)
        self._value: T | None = load(path)

    def get(self) -> T:
        stamp = files.stamp(self._path)
        changed, self._stamp = stamp != self._stamp, stamp
        if changed or self._value is None:
            try:
                self._value = self._load(self._path)
            except PasaError as error:
                self._value = None
                if changed:
                    logging.getLogger("pasa").error("%s", error)
                raise Refusal(503, f"the {self._name} cannot be used: tell the operator", 5) from None
        return self._value


def current(profiles: Iterable[LiveProfile]) -> tuple[Profile, ...]:
    """Each profile with its keys as they are now. Old keys would miss text marked with a new one."""
    try:
        return tuple(live.for_detection() for live in profiles)
    except ProfileError:
        raise Refusal(503, "the keyring cannot be used: tell the operator", 5) from None
