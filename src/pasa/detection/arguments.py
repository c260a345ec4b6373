"""Check what a program passes to the detector. A message names a value's type, and never the value."""

import io
import os
from collections.abc import Iterable, Mapping
from typing import Any, SupportsFloat

from pasa.errors import UsageError
from pasa.profiles.profile import Profile, as_profile


def profiles(given: Any) -> tuple[Profile, ...]:
    """A profile that is named twice is tried once, or its p-values would be doubled for nothing."""
    several = [given] if isinstance(given, Profile | str | os.PathLike) else _listed("profiles", given)
    distinct: list[Profile] = []
    for each in several:
        if not isinstance(each, Profile | str | os.PathLike):
            raise UsageError(f"a profile is a Profile or its folder, not {_kind(each)}")
        profile = as_profile(each)
        if not any(_covers(earlier, profile) for earlier in distinct):
            distinct = [*(earlier for earlier in distinct if not _covers(profile, earlier)), profile]
    if not distinct:
        raise UsageError("detection needs at least one profile")
    return tuple(distinct)


def _covers(one: Profile, other: Profile) -> bool:
    """Whether `one` tries all that `other` does, as a profile does for a copy from before a rotation."""
    return (
        (one.digest, one.tenant) == (other.digest, other.tenant)
        and set(one.keys) >= set(other.keys)
        and set(one.tenants) >= set(other.tenants)
    )


def rate(given: Any) -> float:
    try:
        if not isinstance(given, SupportsFloat):
            raise TypeError
        fpr = float(given)
    except (TypeError, ValueError):
        raise UsageError(f"the false-alarm rate must be a number such as 1e-4, not {_kind(given)}") from None
    if not 0 < fpr < 1:
        raise UsageError(f"the false-alarm rate must lie strictly between 0 and 1, not {fpr}")
    return fpr


def switch(name: str, given: Any) -> bool:
    """A word from a settings file, such as "false", would count as true."""
    if isinstance(given, str | bytes):
        raise UsageError(f"{name} must be True or False, not {_kind(given)}")
    return bool(given)


def texts(name: str, given: Any) -> list[str]:
    listed = _listed(name, given)
    for number, text in enumerate(listed):
        if not isinstance(text, str):
            cure = "decode it first" if isinstance(text, bytes | bytearray) else "pass the text itself"
            raise UsageError(f"each text must be a str, and {name}[{number}] is {_kind(text)}: {cure}")
    return listed


def prompts(given: Any, count: int) -> list[str | None] | None:
    if given is None:
        return None
    listed = _listed("prompts", given)
    if len(listed) != count or not all(prompt is None or isinstance(prompt, str) for prompt in listed):
        raise UsageError("give one prompt, a str or None, for each text")
    return listed


def _listed(name: str, given: Any) -> list[Any]:
    """Some things can be iterated, but would give their keys, letters, lines or columns' names."""
    if isinstance(given, Mapping):
        raise UsageError(f"{name} must be a list, not {_kind(given)}: pass its values()")
    if hasattr(given, "columns") or hasattr(given, "column_names"):
        raise UsageError(f"{name} must be a list, not a table: pass one of its columns")
    if (
        isinstance(given, str | bytes | bytearray | io.IOBase)
        or not isinstance(given, Iterable)
        or getattr(given, "ndim", 1) == 0
    ):
        raise UsageError(f"{name} must be a list, not {_kind(given)}")
    return list(given)


def _kind(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"
