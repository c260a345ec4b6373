"""A keyring as JSON.

Format 1 has no states: its last key is active, and each earlier one retired when the next was made. A ring
stays in it for as long as that says everything, so that older versions can go on reading it.
"""

import base64
import json
from dataclasses import asdict, fields
from typing import Any

from pasa.core.keys import Key
from pasa.errors import ProfileError
from pasa.profiles.ring import DEFAULT_TENANT_LANES, MOST_LANES, TENANT_NAME, Entry, KeyLife, Keyring

FORMAT = 2
_RING_FIELDS = {1: {"format", "profile", "keys"}}
_RING_FIELDS[2] = _RING_FIELDS[1] | {"tenants", "tenant_lanes", "markers_only"}
_DATES = [field.name for field in fields(KeyLife)]
_KEY_FIELDS = {1: {"id", "secret", "created"}, 2: {"id", "secret", *_DATES}}


def serialise(ring: Keyring) -> bytes:
    lives = [entry.life for entry in ring.entries]
    keys_only = not ring.tenants and ring.tenant_lanes == DEFAULT_TENANT_LANES and not ring.markers_only
    version = ring.format if keys_only and lives == _implied([life.created for life in lives]) else FORMAT
    values = {
        "format": version,
        "profile": ring.profile,
        "keys": [_entry_values(entry, version) for entry in ring.entries],
        "markers_only": ring.markers_only,
        "tenant_lanes": ring.tenant_lanes,
        "tenants": ring.tenants,
    }
    return json.dumps(_with_unknown(values, _RING_FIELDS[version], ring.unknown), indent=2).encode() + b"\n"


def parse(content: bytes, name: str) -> list[Keyring]:
    """One ring or a JSON list of them, plain or in base64. `name` says in errors where they came from."""
    # A parser's own error would carry the content, keys included, so it must not become the context of ours.
    try:
        text = content.decode(json.detect_encoding(content)).strip()
        stored = json.loads(text if text.startswith(("{", "[")) else base64.b64decode(text))
        rings = [_ring(values, name) for values in (stored if isinstance(stored, list) else [stored])]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        rings = []
    if not rings:
        raise ProfileError(f"{name} is damaged: restore it from a backup")
    return rings


def _ring(values: dict[str, Any], name: str) -> Keyring:
    version = values["format"]
    if version > FORMAT:
        raise ProfileError(f"{name} is from a later version of pasa: upgrade")
    stored = values["keys"]
    if version == 1:
        lives = _implied([str(entry["created"]) for entry in stored])
    else:
        lives = [KeyLife(*(entry[date] for date in _DATES)) for entry in stored]
    entries = tuple(
        Entry(Key(bytes.fromhex(entry["secret"])), life, _unknown(entry, _KEY_FIELDS[version]))
        for entry, life in zip(stored, lives, strict=True)
    )
    if not entries or [entry.key.id for entry in entries] != [entry["id"] for entry in stored]:
        raise ValueError
    unknown = _unknown(values, _RING_FIELDS[version])
    if version == 1:
        return Keyring(values["profile"], entries, (), DEFAULT_TENANT_LANES, False, version, unknown)
    tenants, lanes, markers_only = values["tenants"], values["tenant_lanes"], values["markers_only"]
    if not (
        isinstance(tenants, list)
        and all(map(TENANT_NAME.fullmatch, tenants))
        and type(lanes) is int
        and 1 <= lanes <= MOST_LANES
        and isinstance(markers_only, bool)
        and all(isinstance(life.created, str) for life in lives)
        and all(isinstance(entry[date], str | None) for entry in stored for date in _DATES)
    ):
        raise ValueError
    tenants = tuple(dict.fromkeys(tenants))
    return Keyring(values["profile"], entries, tenants, lanes, markers_only, version, unknown)


def _implied(created: list[str]) -> list[KeyLife]:
    return [KeyLife(date, date, end) for date, end in zip(created, [*created[1:], None], strict=False)]


def _entry_values(entry: Entry, version: int) -> dict[str, Any]:
    values = {"id": entry.key.id, **asdict(entry.life), "secret": entry.key.reveal().hex()}
    return _with_unknown(values, _KEY_FIELDS[version], entry.unknown)


def _unknown(values: dict[str, Any], known: set[str]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in known}


def _with_unknown(values: dict[str, Any], known: set[str], unknown: Any) -> dict[str, Any]:
    if clash := sorted(known & set(unknown)):
        raise ProfileError(f"the keyring has a field {clash[0]!r} that format {FORMAT} needs: rename it")
    return {name: value for name, value in values.items() if name in known} | unknown
