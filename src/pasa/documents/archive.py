"""The ZIP container of Word and Excel files."""

import copy
import io
import zipfile

from pasa.documents import limits
from pasa.errors import UnreadableError

_BOMB = f"the archive inflates to more than {limits.INFLATED_BYTES // limits.MB} MB: split the document"


def open_archive(content: bytes) -> zipfile.ZipFile:
    """Open an archive whose members are all safe to inflate."""
    if content.count(b"PK\x01\x02") > limits.ARCHIVE_MEMBERS:
        raise UnreadableError(f"the archive has more than {limits.ARCHIVE_MEMBERS:,} members: unpack it")
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.infolist()
    if sum(member.file_size for member in members) > limits.INFLATED_BYTES:
        raise UnreadableError(_BOMB)
    for member in members:
        # The other methods inflate a whole block at once, however large.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise UnreadableError("the archive is encrypted or oddly compressed: unpack it, or save it again")
        _require_declared_size(archive, member)
    return archive


def _require_declared_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """`ZipFile.read` inflates first and cuts to the declared size afterwards, so a false size is a bomb."""
    unbounded = copy.copy(member)
    unbounded.file_size = 2 * limits.INFLATED_BYTES
    left = member.file_size
    with archive.open(unbounded) as stream:
        while piece := stream.read(limits.MB):
            left -= len(piece)
            if left < 0:
                raise UnreadableError("the archive inflates to more than it declares: save the file again")
