"""A profile's keys, the life of each, and its tenants. A ring is a value: every change returns a new one."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal

from pasa.core.keys import Key
from pasa.errors import ProfileError, UsageError

KeyState = Literal["staged", "active", "retired", "compromised"]

# One AES block holds a clock's value in eight lanes, so fewer would be no quicker to score.
DEFAULT_TENANT_LANES = 8
MOST_LANES = 4096
MOST_TENANTS = 100_000
# Safe in a header, a metric's label and a spreadsheet's cell.
TENANT_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._@-]{0,63}")


@dataclass(frozen=True)
class KeyLife:
    """When a key entered each state, in ISO 8601. A key only moves forward, so copies can be merged."""

    created: str
    activated: str | None = None
    retired: str | None = None
    compromised: str | None = None

    @property
    def state(self) -> KeyState:
        if self.compromised is not None:
            return "compromised"
        if self.retired is not None:
            return "retired"
        return "staged" if self.activated is None else "active"

    @property
    def since(self) -> str:
        return self.compromised or self.retired or self.activated or self.created

    def merged(self, other: "KeyLife") -> "KeyLife":
        """The earliest date that either knows for each state."""
        dates: list[Any] = [
            min((date for date in pair if date is not None), default=None)
            for pair in zip(astuple(self), astuple(other), strict=True)
        ]
        return KeyLife(*dates)


@dataclass(frozen=True)
class Entry:
    """`unknown` holds stored fields that this version does not know, to be written back."""

    key: Key
    life: KeyLife
    unknown: Mapping[str, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Keyring:
    """`profile` is the digest of the one profile that these keys belong to.

    Every key detects, and the last active one marks. Several are active only after a merge. `format` is the
    one that the ring was stored in.
    """

    profile: str
    entries: tuple[Entry, ...] = ()
    tenants: tuple[str, ...] = field(default=(), repr=False)
    tenant_lanes: int = DEFAULT_TENANT_LANES
    markers_only: bool = False
    format: int = 1
    unknown: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, profile: str, key: Key) -> "Keyring":
        """A ring whose one key marks from now on."""
        now = _now()
        return cls(profile, (Entry(key, KeyLife(now, now)),))

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(entry.key for entry in self.entries)

    @property
    def marking(self) -> Entry | None:
        return next((entry for entry in reversed(self.entries) if entry.life.state == "active"), None)

    @cached_property
    def tenant_set(self) -> frozenset[str]:
        return frozenset(self.tenants)

    def entry(self, key_id: str) -> Entry:
        for entry in self.entries:
            if entry.key.id == key_id:
                return entry
        raise UsageError("the keyring has no key with that id: `pasa keys list` shows them")

    def staging(self, key: Key) -> "Keyring":
        return replace(self, entries=(*self.entries, Entry(key, KeyLife(_now()))))

    def activating(self, key_id: str, now: str | None = None) -> "Keyring":
        """The key takes over from the one that marks, which retires."""
        chosen, previous, now = self.entry(key_id), self.marking, now or _now()
        if chosen is previous:
            return self
        if chosen.life.state not in ("staged", "active"):
            raise UsageError(f"key {key_id} is {chosen.life.state}, and never marks again: stage a new key")
        others = tuple(entry for entry in self.entries if entry is not chosen)
        ring = replace(self, entries=(*others, chosen))._dated(chosen, activated=now)
        return ring._dated(previous, retired=now) if previous else ring

    def rotating(self, key: Key) -> "Keyring":
        staged = self.staging(key)
        return staged.activating(key.id, staged.entries[-1].life.created)

    def ending(self, key_id: str, state: Literal["retired", "compromised"]) -> "Keyring":
        entry = self.entry(key_id)
        if entry is self.marking:
            raise UsageError(f"key {key_id} is the one that marks: rotate, or activate another, first")
        return self._dated(entry, **{state: _now()})

    def with_tenants(self, names: Iterable[str], lanes: int | None = None) -> "Keyring":
        """Names that are there already change nothing."""
        known = {name.lower(): name for name in self.tenants}
        tenants = dict.fromkeys(self.tenants)
        for place, name in enumerate(names, 1):
            if not TENANT_NAME.fullmatch(name):
                raise UsageError(
                    f"name {place} cannot be a tenant's: use up to 64 ASCII letters, digits and . _ @ -, "
                    "with a letter or digit first"
                )
            if name not in tenants and known.setdefault(name.lower(), name) != name:
                raise UsageError(f"{name!r} differs from the tenant {known[name.lower()]!r} only in case")
            tenants[name] = None
        if len(tenants) > MOST_TENANTS:
            raise UsageError(f"a profile has at most {MOST_TENANTS:,} tenants: make another for the rest")
        lanes = self.tenant_lanes if lanes is None else lanes
        if not 1 <= lanes <= MOST_LANES:
            raise UsageError(f"a tenant has from 1 to {MOST_LANES} lanes, not {lanes}")
        if self.tenants and lanes < self.tenant_lanes:
            raise UsageError(f"tenants have {self.tenant_lanes} lanes: with fewer, their text would be lost")
        return replace(self, tenants=tuple(tenants), tenant_lanes=lanes)

    def merged(self, other: "Keyring") -> "Keyring":
        """All that either ring knows. This ring's key goes on marking, unless `other` has ended it."""
        if other.profile != self.profile:
            raise ProfileError("keyrings of two profiles cannot be merged: detect with both profiles instead")
        if self.tenants and other.tenants and self.tenant_lanes != other.tenant_lanes:
            raise ProfileError(
                f"one keyring gives tenants {self.tenant_lanes} lanes and another {other.tenant_lanes}: "
                "raise the smaller with `pasa tenants add --lanes`"
            )
        theirs = {entry.key.id: entry for entry in other.entries}
        ours = []
        for entry in self.entries:
            twin = theirs.pop(entry.key.id, entry)
            ours.append(Entry(entry.key, entry.life.merged(twin.life), {**twin.unknown, **entry.unknown}))
        entries = [*theirs.values(), *ours]
        # Only the order of active keys matters, and this one is that of a ring that was only ever rotated.
        entries.sort(key=lambda entry: (1, "") if entry.life.state == "active" else (0, entry.life.created))
        return Keyring(
            self.profile,
            tuple(entries),
            tuple(dict.fromkeys(self.tenants + other.tenants)),
            (self if self.tenants else other).tenant_lanes,
            self.markers_only and other.markers_only,
            self.format,
            {**other.unknown, **self.unknown},
        )

    def for_markers(self) -> "Keyring":
        """The key that marks, those staged to follow it, and the tenants."""
        if (marking := self.marking) is None:
            raise UsageError("no key of this keyring is active: run `pasa keys rotate` first")
        needed = tuple(entry for entry in self.entries if entry is marking or entry.life.state == "staged")
        return replace(self, entries=needed, markers_only=True)

    def _dated(self, chosen: Entry, **dates: str) -> "Keyring":
        dated = replace(chosen, life=chosen.life.merged(replace(chosen.life, **dates)))
        return replace(self, entries=tuple(dated if entry is chosen else entry for entry in self.entries))


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
