"""The errors that pasa raises on purpose. Each message gives the cause and the cure, in one line."""

from collections.abc import Iterator
from contextlib import contextmanager


class PasaError(Exception):
    """Base of every deliberate error."""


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


def first_line(error: BaseException) -> str:
    """Shorten another library's error to fit a one-line message."""
    lines = str(error).strip().splitlines()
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
