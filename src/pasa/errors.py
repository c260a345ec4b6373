"""The errors that pasa raises on purpose. Each message gives the cause and the cure, in one line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_HIDDEN = "<hidden>"
_PRIVATE_KEY = re.compile(r"-----BEGIN [A-Z ]{0,30}PRIVATE KEY-----.*?(-----END [A-Z ]+-----|\Z)", re.DOTALL)
_URL_SECRET = re.compile(r"(?<=://)[^/\s]+(?=@)|(?:(?<=key=)|(?<=token=)|(?<=secret=))[^&\s'\"]+", re.I)
# Line breaks count, since base64 is often wrapped, and so do those that a repr has escaped.
_ENCODED = re.compile(r"(?:[A-Za-z0-9+/=_\r\n-]|\\[rn]){24,}")
_LONG_STRETCH = re.compile(r"[A-Za-z0-9]{20,}")
# Names seldom change from one kind of character to another, except after a capital.
_CHANGE = re.compile(r"[a-z](?=[A-Z0-9])|[A-Z](?=[0-9])|[0-9](?=[A-Za-z])")
_PLAIN_NAME = re.compile(r"(?:[a-z]{0,19}[0-9]{0,4}(?:[_-]|\Z))+")


class PasaError(Exception):
    """Base of every deliberate error. A secret that was given in place of a name or path is not repeated."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(redact(part) if isinstance(part, str) else part for part in args))


class UsageError(PasaError, ValueError):
    """An argument or setting cannot be used."""


class ProfileError(PasaError):
    """A profile or keyring is missing, damaged or inconsistent."""


class ModelError(PasaError):
    """A model cannot be loaded, or does not fit the profile."""


class MarkingError(PasaError):
    """A response cannot be marked, so it must not be produced."""


class UnreadableError(PasaError):
    """An input holds no text that can be read."""


def redact(text: str) -> str:
    """Hide what looks like a key or a token. A short password cannot be told from a name."""
    return _ENCODED.sub(_hide_if_random, _URL_SECRET.sub(_HIDDEN, _PRIVATE_KEY.sub(_HIDDEN, text)))


def _hide_if_random(match: re.Match[str]) -> str:
    """A path keeps the plain names at its two ends."""
    parts = match[0].split("/")
    odd = [place for place, part in enumerate(parts) if not _PLAIN_NAME.fullmatch(part)]
    if not odd:
        return match[0]
    middle = "/".join(parts[odd[0] : odd[-1] + 1])
    unbroken = sum(map(str.isalnum, middle)) >= 0.9 * len(middle)
    jumbled = len(middle) >= 24 and len(_CHANGE.findall(middle)) >= (0.2 if unbroken else 0.28) * len(middle)
    if jumbled or any(len(_CHANGE.findall(run)) >= 6 for run in _LONG_STRETCH.findall(middle)):
        return "/".join([*parts[: odd[0]], _HIDDEN, *parts[odd[-1] + 1 :]])
    return match[0]


def first_line(error: BaseException) -> str:
    """Shorten another library's error to fit a one-line message."""
    lines = redact(str(error)).strip().splitlines()
    return lines[0][:300] if lines else type(error).__name__


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import of an optional package into advice on what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise PasaError(
            f"this needs the package {error.name!r}: install pasa-watermark with its [{extra}] extra"
        ) from error
