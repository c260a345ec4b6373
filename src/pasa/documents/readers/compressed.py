"""A compressed file, unpacked as it is read. It keeps its own name as the source."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from typing import Any

from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.formats import PACKED_SUFFIXES
from pasa.documents.limits import BudgetError
from pasa.documents.streams import BUFFER_BYTES, ErrorKeepingStream
from pasa.errors import UnreadableError, first_line


def read_gzip(entry: Entry) -> Iterator[Document]:
    return _read(entry, gzip.GzipFile(fileobj=entry.stream), gzip.BadGzipFile, zlib.error)


def read_zstd(entry: Entry) -> Iterator[Document]:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    # Public dumps are often made with `zstd --long=31`.
    options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}
    return _read(entry, zstd.ZstdFile(entry.stream, options=options), zstd.ZstdError)


def read_bzip2(entry: Entry) -> Iterator[Document]:
    import bz2

    return _read(entry, bz2.BZ2File(entry.stream), OSError)


def read_xz(entry: Entry) -> Iterator[Document]:
    import lzma

    return _read(entry, lzma.LZMAFile(entry.stream), lzma.LZMAError)  # noqa: SIM115


def _read(entry: Entry, unpacked: Any, *damage: type[Exception]) -> Iterator[Document]:
    """A download that was cut short keeps the rows before the cut."""
    charge = (lambda size: None) if entry.corpus else entry.budget.inflate
    watched = _Unpacked(unpacked, (EOFError, BudgetError, *damage), charge)
    name = entry.name.rpartition(".")[0] if entry.name.lower().endswith(PACKED_SUFFIXES) else entry.name
    for document in entry.inner(io.BufferedReader(watched, BUFFER_BYTES), entry.source, name).documents():
        # A verdict on half of a whole document would mislead.
        if not watched.failure or document.label or document.member_sha256:
            yield document
    if isinstance(watched.failure, BudgetError):
        raise watched.failure
    if watched.failure:
        cause = first_line(watched.failure)
        raise UnreadableError(f"the compressed data is damaged or cut short ({cause}): get the file again")


class _Unpacked(ErrorKeepingStream):
    """Goes forward by reading, so that what is passed over is charged too."""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_SET and offset <= self.position:
            return super().seek(offset)
        goal = sys.maxsize if whence == io.SEEK_END else offset + self.position * (whence == io.SEEK_CUR)
        while self.position < goal and self.read(min(goal - self.position, BUFFER_BYTES)):
            pass
        return super().seek(max(self.position + offset, 0)) if whence == io.SEEK_END else self.position
