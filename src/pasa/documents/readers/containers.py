"""ZIP and tar. Members are read in the archive's own order, and never written to disk."""

import io
import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import IO, Self

from pasa.documents import archives, limits
from pasa.documents.document import Document
from pasa.documents.entry import Entry, Names, guarded
from pasa.errors import UnreadableError

# What file managers and Office leave behind. Other hidden members are read: no one chose to pass them over.
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|~\$|(\.DS_Store|Thumbs\.db|desktop\.ini)$)")
_UTF8_NAME = 1 << 11
_NAME_CHARACTERS = 1000
_EMPTY = "the archive holds no files"
_DAMAGED = "the rest of the archive is damaged: get the file again"


def read_zip(entry: Entry) -> Iterator[Document]:
    # Jumping about in a stream that is itself being unpacked would unpack it again and again.
    archive = archives.open_zip(io.BytesIO(entry.content()) if entry.depth else entry.stream)

    def read(member: zipfile.ZipInfo, name: str) -> Iterator[Document]:
        archives.require_plain(member)
        entry.budget.inflate(member.file_size)
        with archive.open(member) as stream:
            yield from _member(entry, name, stream, member.file_size)

    named = ((member, _zip_name(member)) for member in archive.infolist())
    members = [
        (member, name) for member, name in named if not name.endswith("/") and not _LITTER.search(name)
    ]
    if not members:
        raise UnreadableError(_EMPTY)
    names = Names()
    for member, name in members:
        entry.budget.admit_member()
        name = names.unique(name)
        yield from guarded(partial(read, member, name), f"{entry.source}/{name}")


def read_tar(entry: Entry) -> Iterator[Document]:
    def read(member: tarfile.TarInfo, name: str) -> Iterator[Document]:
        if not member.isfile():
            raise UnreadableError("this is a link or a device, not a file")
        if member.issparse():
            entry.budget.inflate(member.size)
        if stream := archive.extractfile(member):
            yield from _member(entry, name, stream, member.size)

    names, empty = Names(), True
    # Reading on past the zeros that end an archive finds those that were joined to it with `cat`.
    with tarfile.open(
        fileobj=entry.stream, mode="r:", errors="replace", ignore_zeros=True, tarinfo=_StrictHeader
    ) as archive:
        for member in archive:
            entry.budget.admit_member()
            if not member.isdir() and not _LITTER.search(member.name):
                name, empty = names.unique(member.name.removeprefix("./")[-_NAME_CHARACTERS:]), False
                yield from guarded(partial(read, member, name), f"{entry.source}/{name}")
        # The library takes a header that is cut short for the archive's end.
        entry.stream.seek(archive.offset)
        if entry.stream.read(tarfile.BLOCKSIZE).strip(b"\0\r\n"):
            raise UnreadableError(_DAMAGED)
    if empty:
        raise UnreadableError(_EMPTY)


class _StrictHeader(tarfile.TarInfo):
    """With `ignore_zeros`, the library would pass over a damaged header in silence too."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:  # type: ignore[override]
        try:
            return super().fromtarfile(archive)
        except tarfile.InvalidHeaderError:  # type: ignore[attr-defined]
            raise UnreadableError(_DAMAGED) from None


def _member(entry: Entry, name: str, stream: IO[bytes], size: int) -> Iterator[Document]:
    """A member too large for memory is streamed, which suits rows and mailboxes."""
    return entry.member(name, stream if size > limits.FILE_BYTES else limits.read_whole(stream))


def _zip_name(member: zipfile.ZipInfo) -> str:
    name = member.filename
    if not member.flag_bits & _UTF8_NAME:
        # macOS writes UTF-8 without saying so.
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return name.replace("\\", "/")[-_NAME_CHARACTERS:]
