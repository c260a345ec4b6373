"""Stream the documents of one file, through the readers that `pasa detect` uses."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from pasa.documents import Document, limits
from pasa.documents.formats import file_id, guarded, read_stream
from pasa.errors import PasaError, first_line
from pasa.scan.parquet import read_parquet
from pasa.scan.plan import COMPRESSED_SUFFIXES, Source

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BUFFER_BYTES = 1 << 16
# A file may open with a skippable frame, as those of pzstd do.
_ZSTD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
# Public dumps are often made with `zstd --long=31`.
_ZSTD_OPTIONS: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}
_DAMAGE = (EOFError, gzip.BadGzipFile, zlib.error, zstd.ZstdError)


class Reader:
    """Damage in a file becomes a document with an error. A failing disk stops the scan.

    The difference matters because a resumed scan must find the same documents in the same order.
    """

    def __init__(self, source: Source, text_column: str | None) -> None:
        self._source, self._text_column = source, text_column
        self._file: _Watched | None = None

    @property
    def position(self) -> int:
        """How far into the file reading has come."""
        return self._file.position if self._file else 0

    def __iter__(self) -> Iterator[Document]:
        name = self._source.name
        if self._source.size is None:
            yield Document(file_id(name), name, "", "this is not a file that can be read: check its access")
            return
        if Source.of(name, self._source.path) != self._source:
            raise PasaError(f"{name} has changed since the scan began, or this worker cannot see it")
        with Path(self._source.path).open("rb") as file:
            self._file = watched = _Watched(file, (OSError,))
            for document in guarded(lambda: self._read(io.BufferedReader(watched, _BUFFER_BYTES)), name):
                if watched.failure:
                    break
                yield document
        if watched.failure:
            raise PasaError(f"reading {name} failed ({watched.failure}): run the command again to resume")

    def _read(self, stream: IO[bytes]) -> Iterator[Document]:
        name, head = self._source.name, stream.read(4)
        stream.seek(0)
        if head == b"PAR1":
            yield from read_parquet(stream, name, self._text_column)
        elif head.startswith(b"\x1f\x8b"):
            yield from self._read_compressed(gzip.GzipFile(fileobj=stream))
        elif _ZSTD.match(head):
            yield from self._read_compressed(zstd.ZstdFile(stream, options=_ZSTD_OPTIONS))
        else:
            yield from self._read_plain(stream)

    def _read_compressed(self, unpacked: Any) -> Iterator[Document]:
        name, watched = self._source.name, _Watched(unpacked, _DAMAGE)
        nothing = Document(file_id(name), name, "")
        for document in self._read_plain(io.BufferedReader(watched, _BUFFER_BYTES)):
            if not (watched.failure and document == nothing):
                yield document
        if watched.failure:
            cause = f"the compressed data is damaged or cut short ({watched.failure}): get the file again"
            yield Document(file_id(name), name, "", cause)

    def _read_plain(self, stream: IO[bytes]) -> Iterator[Document]:
        """The readers take a hint from the name, so they are given the one that fits the content."""
        name = hint = self._source.name
        if hint.lower().endswith(COMPRESSED_SUFFIXES):
            hint = hint.rpartition(".")[0]
        if hint.lower().endswith(".json") and _has_a_record_on_each_line(stream):
            hint += "l"
        for document in read_stream(stream, hint, self._text_column):
            if hint != name:
                own_id = file_id(name) if document.id == file_id(hint) else document.id
                document = replace(document, id=own_id, source=name + document.source.removeprefix(hint))
            yield document


def _has_a_record_on_each_line(stream: IO[bytes]) -> bool:
    """Corpora such as C4 name their JSON Lines `.json`, which would be read whole."""
    first = stream.readline(limits.TEXT_CHARACTERS).removeprefix(b"\xef\xbb\xbf").strip()
    following = stream.read(100).lstrip()
    stream.seek(0)
    return first.startswith(b"{") and first.endswith(b"}") and following.startswith(b"{")


class _Watched(io.RawIOBase):
    """Ends at the first of some errors and keeps it, so that all the bytes before it are delivered."""

    def __init__(self, stream: Any, errors: tuple[type[Exception], ...]) -> None:
        self._stream, self._errors = stream, errors
        self._ended = False
        self.failure: str | None = None
        self.position = 0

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
        except self._errors as error:
            content, self._ended, self.failure = b"", True, first_line(error)
        buffer[: len(content)] = content
        self.position += len(content)
        return len(content)
