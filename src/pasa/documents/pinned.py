"""A file whose hash is known before it is parsed, and is the hash of the very bytes that are parsed."""

import hashlib
import io
from typing import IO, Any

from pasa.errors import UnreadableError

_BLOCK_BYTES = 1 << 20


class Pinned(io.RawIOBase):
    """Hashes a stream once, and then serves only blocks that are still as they were. Any size will do."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._position, self.size = stream, 0, 0
        self._digests: list[bytes] = []
        self._held = (-1, b"")
        whole = hashlib.sha256()
        # A short block ends the file, even if it is still growing.
        while self.size % _BLOCK_BYTES == 0 and (block := stream.read(_BLOCK_BYTES)):
            whole.update(block)
            self._held = (len(self._digests), block)
            self._digests.append(hashlib.sha256(block).digest())
            self.size += len(block)
        self.sha256 = whole.hexdigest()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self.size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self.size:
            return 0
        number, start = divmod(self._position, _BLOCK_BYTES)
        content = self._block(number)[start : start + len(buffer)]
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def _block(self, number: int) -> bytes:
        if self._held[0] != number:
            start = self._stream.seek(number * _BLOCK_BYTES)
            block = self._stream.read(min(_BLOCK_BYTES, self.size - start))
            if hashlib.sha256(block).digest() != self._digests[number]:
                raise UnreadableError("the file changed while it was being read: check it again")
            self._held = (number, block)
        return self._held[1]
