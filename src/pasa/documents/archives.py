"""Open a ZIP file without trusting what it says about itself."""

import zipfile
from typing import IO

from pasa.documents import limits
from pasa.errors import UnreadableError

_DIRECTORY_BYTES_PER_MEMBER = 1000


def open_zip(stream: IO[bytes]) -> zipfile.ZipFile:
    too_many = UnreadableError(f"the archive has more than {limits.ARCHIVE_MEMBERS:,} members: split it")
    archive = zipfile.ZipFile(_BoundedReads(stream, too_many))  # type: ignore[call-overload]
    if len(archive.infolist()) > limits.ARCHIVE_MEMBERS:
        raise too_many
    return archive


def require_plain(member: zipfile.ZipInfo) -> None:
    if member.flag_bits & 1:
        raise UnreadableError("the archive is encrypted: unpack it with its password")
    # The other methods inflate a whole block at once, however large.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise UnreadableError("the archive is oddly compressed: unpack it, or save it again")


class _BoundedReads:
    """`ZipFile` reads the directory in one call and then builds every entry, so that call is checked."""

    def __init__(self, stream: IO[bytes], too_many: UnreadableError) -> None:
        self._stream, self._too_many = stream, too_many
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable

    def read(self, size: int = -1) -> bytes:
        if size > max(limits.ARCHIVE_MEMBERS * _DIRECTORY_BYTES_PER_MEMBER, 2 * limits.MB):
            raise self._too_many
        return self._stream.read(size)
