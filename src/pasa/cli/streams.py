"""Standard streams on which every failure to write is an error, so that no output is cut in silence."""

import errno
import io
import os
import sys
from typing import Any


class _Output(io.FileIO):
    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = "it is closed" if error.errno == errno.EBADF else error.strerror
            raise OSError(f"cannot write to standard output ({cause}): the output is incomplete") from error


def prepare() -> None:
    """Replace the process's own streams where they are unsafe. A caller's stand-ins are left alone."""
    # A closed stream's number would go to the next file opened. The null device takes it first, and is
    # opened the wrong way round where using the stream must fail.
    if sys.stdin is None:
        sys.stdin = os.fdopen(os.open(os.devnull, os.O_WRONLY))
    if sys.stdout is None:
        sys.stdout = _checked(os.open(os.devnull, os.O_RDONLY), "utf-8", "strict", by_line=True)
    elif sys.stdout is sys.__stdout__ and isinstance(old := sys.stdout, io.TextIOWrapper):
        raw = getattr(old.buffer, "raw", old.buffer)
        if isinstance(raw, io.FileIO):  # the Windows console has a class of its own
            old.flush()
            by_line = old.line_buffering or old.write_through
            sys.stdout = _checked(raw.fileno(), old.encoding, old.errors, by_line)
    # Without standard error, `print` would put its messages into the report on standard output.
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", errors="backslashreplace")


def settle() -> None:
    """Drop what cannot be written, or Python would fail on it again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _checked(descriptor: int, encoding: str, errors: str | None, by_line: bool) -> io.TextIOWrapper:
    """Always buffered: under PYTHONUNBUFFERED, Python ignores a write that took only part of the bytes."""
    buffer = io.BufferedWriter(_Output(descriptor, "w", closefd=False))
    return io.TextIOWrapper(buffer, encoding, errors, line_buffering=by_line)
