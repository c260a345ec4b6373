"""A profile that follows its keyring while a server runs."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import replace

from pasa.errors import ProfileError, UsageError
from pasa.files import stamp
from pasa.profiles.profile import Profile
from pasa.profiles.ring import Keyring
from pasa.profiles.ring_sources import CommandSource, FileSource, gather

COMMAND_INTERVAL = 60.0
_RETRY_INTERVAL = 1.0

_log = logging.getLogger("pasa")


class LiveProfile:
    """Safe to share between threads.

    Files are checked at every call. A command is run again every `interval` seconds, off the caller's thread.
    `problem` says why the keyring cannot be used at present, if it cannot.
    """

    def __init__(self, profile: Profile, interval: float = COMMAND_INTERVAL) -> None:
        self.problem: str | None = None
        self._sources, self._interval = profile.keyring_sources, interval
        self._has_command = any(isinstance(source, CommandSource) for source in self._sources)
        self._detecting = self._marking = profile
        self._seen = profile.keyring
        self._reading = threading.Lock()
        # The files may have changed since the profile was loaded, so the first call reads them.
        self._stamps: list[object] = []
        self._read_at = time.monotonic()

    def for_marking(self, tenant: str | None = None, key_id: str | None = None) -> Profile:
        """The profile for one answer, which keeps its key whatever happens to the ring.

        A ring that cannot be used changes nothing. Where one process chooses the key and others mark, these
        pass its `key_id`, and get that key whatever state their own copy gives it.
        """
        self._refresh()
        if key_id is not None:
            with suppress(UsageError):
                return self._marking.for_marking(tenant, key_id)
            self._read()
        return self._marking.for_marking(tenant, key_id)

    def for_detection(self) -> Profile:
        """The profile with the ring as it is now. An older ring would miss new text, so a bad one raises."""
        self._refresh()
        if (problem := self.problem) is not None:
            raise ProfileError(problem)
        return self._detecting

    def _refresh(self) -> None:
        waited = time.monotonic() - self._read_at
        due = waited >= (_RETRY_INTERVAL if self.problem else self._interval)
        if self._look() == self._stamps and not (due and (self._has_command or self.problem)):
            return
        if not self._has_command:
            self._read()
        elif not self._reading.locked():
            self._read_at = time.monotonic()
            threading.Thread(target=self._read, name="pasa-keyring", daemon=True).start()

    def _look(self) -> list[object]:
        return [stamp(source.path) for source in self._sources if isinstance(source, FileSource)]

    def _read(self) -> None:
        if not self._sources:
            return
        with self._reading:
            stamps = self._look()
            try:
                found = gather(self._sources, self._detecting.digest)
                if found is None or found.sources != self._sources:
                    raise ProfileError("a keyring was replaced by another profile's: put the right one back")
                self._take_up(found.ring)
                self.problem = None
            except ProfileError as error:
                if str(error) != self.problem:
                    _log.error("%s (marking keeps the key that it has)", error)
                self.problem = str(error)
            self._stamps, self._read_at = stamps, time.monotonic()

    def _take_up(self, ring: Keyring) -> None:
        if ring == self._detecting.keyring:
            return
        self._detecting = self._detecting.with_keyring(ring)
        # Answers under way may name a key that the new ring lacks, and a stale ring must not revive one.
        seen = ring
        if self._seen:
            lanes = (ring if ring.tenants else self._seen).tenant_lanes
            seen = ring.merged(replace(self._seen, tenant_lanes=lanes))
        if ring.marking is None or seen.marking is None:
            _log.error("no key of the new keyring is active, so marking keeps the key that it has")
            return
        if seen.marking.key.id != ring.marking.key.id:
            _log.warning("the keyring went back to key %s, which has ended: it is stale", ring.marking.key.id)
        elif self._seen and self._seen.marking and self._seen.marking.key.id != seen.marking.key.id:
            _log.info("key %s is now the one that marks", seen.marking.key.id)
        self._seen, self._marking = seen, self._marking.with_keyring(seen)
