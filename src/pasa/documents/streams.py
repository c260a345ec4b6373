"""A stream that turns an error beneath it into an early end."""

import io
from collections.abc import Callable
from typing import Any

BUFFER_BYTES = 1 << 16


class ErrorKeepingStream(io.RawIOBase):
    """Ends at the first of some errors and keeps it, so that all the bytes before it are delivered.

    `check` is told after each read how many bytes were new, and may raise one of the errors too.
    """

    def __init__(
        self, stream: Any, errors: tuple[type[Exception], ...], check: Callable[[int], None]
    ) -> None:
        self._stream, self._errors, self._check = stream, errors, check
        self._ended = False
        self.failure: Exception | None = None
        self.position = self._furthest = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position, self._ended = self._stream.seek(offset, whence), False
        return self.position

    def readinto(self, buffer: Any) -> int:
        try:
            content = b"" if self._ended else self._stream.read1(len(buffer))
            reached = max(self._furthest, self.position + len(content))
            self._check(reached - self._furthest)
            self._furthest = reached
        except self._errors as error:
            content, self._ended, self.failure = b"", True, error
        buffer[: len(content)] = content
        self.position += len(content)
        return len(content)
