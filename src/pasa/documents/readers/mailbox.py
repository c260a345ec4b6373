"""Files of e-mail: one message, a mailbox of any size, or Apple's wrapping of one message."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import IO

from pasa.documents import encoding, limits
from pasa.documents.document import Document
from pasa.documents.entry import Entry, guarded
from pasa.documents.readers import mail
from pasa.errors import UnreadableError

_DATED = re.compile(rb"From \S* +(Mon|Tue|Wed|Thu|Fri|Sat|Sun),? .{0,30}\d:\d\d:\d\d")
_HEADER = re.compile(rb"[!-9;-~]+:|[ \t]+\S")
_USUAL_HEADER = re.compile(
    rb"(?i)(from|to|subject|date|received|return-path|message-id|mime-version|content-type):"
)
_MOST_HEADER_LINES = 1000
_ESCAPED = re.compile(rb"^>(>*From )", re.MULTILINE)


def read(entry: Entry) -> Iterator[Document]:
    stream, head = entry.stream, entry.stream.read(4096)
    stream.seek(0)
    if b"\x00" in head[:16] or (b"\r" in head and b"\n" not in head):
        converted = encoding.decode(entry.content()).encode()
        stream, head = io.BytesIO(converted), converted[:4096]
    opening = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    if not opening.startswith(b"From "):
        yield from _documents(entry, limits.read_whole(stream))
        return
    stream.seek(len(head) - len(opening))
    messages = split(stream)
    first = list(islice(messages, 2))
    for number, content in enumerate(chain(first, messages), 1):
        if len(first) == 1:
            yield from _documents(entry, content)
            return
        # Attachments lie under their message's number. The body keeps the mailbox as its source.
        source, label = f"{entry.source}#{number}", f"message {number}"
        for document in guarded(partial(_documents, replace(entry, source=source), content), source):
            yield (
                replace(document, source=entry.source, label=label) if document.source == source else document
            )


def read_emlx(entry: Entry) -> Iterator[Document]:
    """A line with the message's length, the message, and a property list."""
    length, _, rest = entry.content().removeprefix(b"\xef\xbb\xbf").partition(b"\n")
    if not length.strip().isdigit():
        raise UnreadableError("this is not Apple mail, as it does not start with a length: save it as .eml")
    # The length is wrong once line endings have been converted.
    end = rest.rfind(b"<?xml", int(length))
    message = mail.parse(rest[:end] if end >= 0 else rest)
    if entry.name.lower().endswith(".partial.emlx"):
        message.contents.caveats.append("Mail keeps this message's attachments in another folder")
    return message.documents(entry)


def split(stream: IO[bytes]) -> Iterator[bytes | None]:
    """Each message of a mailbox, or None for one past the limit.

    Programs date the `From ` line in many ways, or not at all, and may leave such lines in a body unescaped.
    So it is a separator if it has a date, or if the headers of a message follow.
    """
    stream.readline(limits.MB)
    message = bytearray()
    # An undated `From ` line, and the lines after it that may be headers.
    doubtful: list[bytes] = []
    starts_line = True
    for line in chain(limits.substantial(iter(partial(stream.readline, limits.MB), b"")), [b""]):
        opens, starts_line = starts_line and line.startswith(b"From "), line.endswith(b"\n")
        if doubtful and (opens or not _HEADER.match(line) or len(doubtful) > _MOST_HEADER_LINES):
            message += b"".join(doubtful) * (len(message) <= limits.FILE_BYTES)
            doubtful = []
        if not line or (opens and _DATED.match(line)) or (doubtful and _USUAL_HEADER.match(line)):
            if message.strip():
                yield _ESCAPED.sub(rb"\1", bytes(message)) if len(message) <= limits.FILE_BYTES else None
            message, doubtful = bytearray(b"".join([*doubtful[1:], line]) if doubtful else b""), []
        elif opens or doubtful:
            doubtful.append(line)
        elif len(message) <= limits.FILE_BYTES:
            message += line


def _documents(entry: Entry, content: bytes | None) -> Iterator[Document]:
    if content is None:
        raise UnreadableError(
            f"the message is larger than {limits.FILE_BYTES // limits.MB} MB: save its parts"
        )
    return mail.parse(content).documents(entry)
