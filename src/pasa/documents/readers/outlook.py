"""MSG, Outlook's file for one message: a compound file with a stream for each property."""

import email
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import olefile
from compressed_rtf import decompress

from pasa.documents import encoding
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.messages import Attachment, Message
from pasa.documents.readers import mail
from pasa.documents.readers.markup import html_text
from pasa.documents.readers.rtf import rtf_text

# Property ids, from Microsoft's list [MS-OXPROPS].
_SUBJECT, _SUBMITTED, _HEADERS, _SENDER, _ADDRESS, _SMTP_ADDRESS = 0x37, 0x39, 0x7D, 0xC1A, 0xC1F, 0x5D01
_TO, _DELIVERED, _BODY, _RTF, _HTML = 0xE04, 0xE06, 0x1000, 0x1009, 0x1013
_DATA, _SHORT_NAME, _LONG_NAME, _MEDIA_TYPE, _TITLE = 0x3701, 0x3704, 0x3707, 0x370E, 0x3001
_INTERNET_CODE_PAGE, _CODE_PAGE = 0x3FDE, 0x3FFD
_UNICODE, _LEGACY, _BINARY, _STORAGE = 0x1F, 0x1E, 0x102, 0xD
_PROPERTIES = "__properties_version1.0"
_EPOCH = datetime(1601, 1, 1, tzinfo=UTC)


def read(entry: Entry) -> Iterator[Document]:
    file = olefile.OleFileIO(entry.stream)
    return _message(_Storage(file, entry, ())).documents(entry)


class _Storage:
    """The properties of a message or of an attachment."""

    def __init__(self, file: Any, entry: Entry, path: tuple[str, ...]) -> None:
        self._file, self._entry, self._path = file, entry, path
        table = self._stream(_PROPERTIES) or b""
        # Rows of 16 bytes follow a header of 32 at the top, 24 in a forwarded message, and 8 elsewhere.
        rows = table[len(table) % 16 :][(32 if not path else 16 * path[-1].startswith("__substg")) :]
        self.numbers = {key: value for _, key, _, value in struct.iter_unpack("<HHIQ", rows)}

    def binary(self, key: int, kind: int = _BINARY) -> bytes | None:
        return self._stream(f"__substg1.0_{key:04X}{kind:04X}")

    def string(self, key: int) -> str:
        if (content := self.binary(key, _UNICODE)) is not None:
            return content.decode("utf-16-le", "replace").rstrip("\0").replace("\r\n", "\n")
        return encoding.decode((self.binary(key, _LEGACY) or b"").rstrip(b"\0"), self.code_page(_CODE_PAGE))

    def code_page(self, key: int) -> str | None:
        return f"cp{self.numbers[key] & 0xFFFF}" if key in self.numbers else None

    def children(self, prefix: str) -> list["_Storage"]:
        depth = len(self._path)
        paths = {tuple(path[: depth + 1]) for path in self._file.listdir() if len(path) > depth + 1}
        inside = (path for path in paths if path[:depth] == self._path and path[-1].startswith(prefix))
        return [_Storage(self._file, self._entry, path) for path in sorted(inside)]

    def _stream(self, name: str) -> bytes | None:
        path = [*self._path, name]
        if not self._file.exists(path):
            return None
        # Any number of streams may share the same sectors.
        self._entry.budget.inflate(self._file.get_size(path))
        return self._file.openstream(path).read()


def _message(storage: _Storage) -> Message:
    message = Message(_headers(storage))
    if plain := storage.string(_BODY):
        message.bodies[mail.PLAIN] = plain
    if page := storage.binary(_HTML) or storage.string(_HTML).encode():
        message.bodies[mail.HTML] = html_text(page, message.contents, storage.code_page(_INTERNET_CODE_PAGE))
    elif packed := storage.binary(_RTF):
        message.bodies["RTF body"] = rtf_text(decompress(packed), message.contents)
    for attached in storage.children("__attach"):
        name = attached.string(_LONG_NAME) or attached.string(_SHORT_NAME) or attached.string(_TITLE)
        media_type = attached.string(_MEDIA_TYPE).lower()
        inside = attached.children(f"__substg1.0_{_DATA:04X}{_STORAGE:04X}")
        content = attached.binary(_DATA)
        if content and media_type.startswith("multipart/"):
            # A signed message is kept whole, with its real attachments inside.
            signed = mail.parse(content)
            message.bodies = signed.bodies or message.bodies
            message.attachments += signed.attachments
            message.contents = signed.contents
        elif content is not None:
            message.attachments.append(Attachment(name or "attachment", media_type, content))
        elif inside and inside[0].numbers:
            message.attachments.append(Attachment(name or "forwarded", "", partial(_message, inside[0])))
        else:
            message.contents.skipped.append(f"embedded or linked object {name}".strip())
    return message


def _headers(storage: _Storage) -> dict[str, str]:
    """A message that came by Internet mail keeps its headers. Others have only properties."""
    address = storage.string(_SMTP_ADDRESS) or storage.string(_ADDRESS)
    ticks = storage.numbers.get(_SUBMITTED) or storage.numbers.get(_DELIVERED) or 0
    own = {
        "from": f"{storage.string(_SENDER)} {f'<{address}>' * ('@' in address)}".strip(),
        "to": storage.string(_TO),
        "subject": storage.string(_SUBJECT),
        "date": (_EPOCH + timedelta(seconds=ticks // 10**7)).isoformat() if 0 < ticks < 2 * 10**18 else "",
    }
    received = mail.headers(email.message_from_string(storage.string(_HEADERS).lstrip()))
    return received | {name: value for name, value in own.items() if value}
