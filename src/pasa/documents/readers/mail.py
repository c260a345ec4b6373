"""One e-mail in the Internet's own format."""

import base64
import email
import email.message
import email.policy
import re
from collections.abc import Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial

from pasa.documents import columns, encoding, limits
from pasa.documents.contents import Contents
from pasa.documents.messages import Attachment, Message
from pasa.documents.readers.markup import html_text
from pasa.errors import PasaError, UnreadableError

_PADDING = re.compile(rb"(^|=|^content-transfer-encoding: ?[\w-]++)[ \t]++(?=\r?\n)", re.I | re.MULTILINE)
_CONTENT_HEADER = re.compile(rb"(?<![^\r\n])content-(?:type|disposition):.*+(?:\n[ \t].*+)*+", re.I)
# What mail programs put before the first part, for readers that know no MIME.
_MIME_NOTICE = re.compile(r".{0,100}\bMIME\b.{0,300}", re.DOTALL)
_HEADER_CHARACTERS, _MOST_HEADERS = 1000, 200
PLAIN, HTML = "plain body", "HTML body"

Part = email.message.Message


def parse(content: bytes) -> Message:
    if b"\x00" in content[:16] or b"\n" not in content:
        content = encoding.decode(content).encode()
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    # Padding after a header or a soft line break would leave the body undecoded.
    content = _PADDING.sub(rb"\1", content)
    # The standard library takes quadratic time over a header's parameters.
    if any(len(header[0]) > limits.MAIL_HEADER_BYTES for header in _CONTENT_HEADER.finditer(content)):
        raise UnreadableError(
            f"a header is longer than {limits.MAIL_HEADER_BYTES:,} bytes: save the text alone"
        )
    try:
        root = email.message_from_bytes(content, policy=email.policy.compat32)
    except RecursionError:
        raise _too_deep() from None
    if not root.keys():
        raise UnreadableError("this is not an e-mail, as it has no headers: save it as .txt")
    return _message(root)


def headers(root: Part) -> dict[str, str]:
    raw = list(root.raw_items())[:_MOST_HEADERS]
    found = {name.lower(): _decoded(value) for name, value in reversed(raw)}
    with suppress(KeyError, ValueError, OverflowError):
        found["date"] = parsedate_to_datetime(found["date"]).isoformat()
    return found


def _message(root: Part) -> Message:
    message = Message(headers(root))
    bodies: list[tuple[str, str | None, bool]] = []
    failures = []
    for part, rendition in _parts(root, None, 0):
        if _is_container(part):
            message.contents.asides["text outside the MIME parts"] += _loose_prose(part)
            continue
        if not _is_body(part):
            message.attachments.append(_attachment(part))
            continue
        try:
            bodies.append(
                (_body_text(part, message.contents), rendition, part.get_content_subtype() == "html")
            )
        except PasaError as error:
            failures.append(error)
            message.contents.caveats.append(f"a {part.get_content_type()} part was not read: {error}")
    if failures and not bodies and not message.attachments:
        raise failures[0]
    for name in dict.fromkeys(sorted((rendition for _, rendition, _ in bodies if rendition), reverse=True)):
        message.bodies[name] = "\n\n".join(text for text, rendition, _ in bodies if rendition in (None, name))
    if bodies and not message.bodies:
        message.bodies[HTML if bodies[0][2] else PLAIN] = "\n\n".join(text for text, _, _ in bodies)
    return message


def _too_deep() -> UnreadableError:
    return UnreadableError(f"the message is nested more than {limits.NESTING} deep: save its text alone")


def _parts(part: Part, rendition: str | None, depth: int) -> Iterator[tuple[Part, str | None]]:
    """Each part, with the rendition that it belongs to if it lies in one of several alternatives."""
    if depth > limits.NESTING:
        raise _too_deep()
    yield part, rendition
    if not _is_container(part):
        return
    for child in part.get_payload():
        if isinstance(child, Part):
            if part.get_content_subtype() == "alternative":
                rendition = PLAIN if child.get_content_type() == "text/plain" else HTML
            yield from _parts(child, rendition, depth + 1)


def _is_container(part: Part) -> bool:
    return part.is_multipart() and part.get_content_maintype() != "message"


def _loose_prose(container: Part) -> list[str]:
    """Prose before the first boundary or after the last, which is where a damaged boundary leaves a body."""
    edges = (container.preamble or "", container.epilogue or "")
    texts = (edge.encode(errors="surrogateescape").decode(errors="replace").strip() for edge in edges)
    return [text for text in texts if columns.is_prose(text) and not _MIME_NOTICE.fullmatch(text)]


def _is_body(part: Part) -> bool:
    attached = part.get_content_disposition() == "attachment" or part.get_filename()
    return part.get_content_type() in ("text/plain", "text/html") and not attached


def _attachment(part: Part) -> Attachment:
    media_type, name = part.get_content_type(), _decoded(part.get_filename() or "")
    if not part.is_multipart():
        return Attachment(name or "attachment", media_type, _payload(part))
    inside = [child for child in part.get_payload() if isinstance(child, Part)]
    if len(inside) != 1:
        return Attachment(name or "report", media_type, b"".join(child.as_bytes() for child in inside))
    # The standard forbids base64 around a forwarded message, but programs use it.
    if not inside[0].keys() and str(part["content-transfer-encoding"]).lower() == "base64":
        return Attachment(name or "forwarded.eml", media_type, base64.b64decode(_payload(inside[0]) + b"=="))
    return Attachment(name or "forwarded.eml", media_type, partial(_message, inside[0]))


def _payload(part: Part) -> bytes:
    payload = part.get_payload(decode=True)
    return payload if isinstance(payload, bytes) else b""


def _body_text(part: Part, contents: Contents) -> str:
    if part.get_content_subtype() == "html":
        return html_text(_payload(part), contents, part.get_content_charset())
    text = encoding.decode(_payload(part), part.get_content_charset())
    if str(part.get_param("format")).lower() == "flowed":
        joint = "" if str(part.get_param("delsp")).lower() == "yes" else " "
        text = re.sub(r"(?<!^--) \n>* ?(?=[^\n>])", joint, text, flags=re.MULTILINE)
    return text


def _decoded(header: str) -> str:
    header = " ".join(header[:_HEADER_CHARACTERS].split())
    if header.isascii() and "=?" not in header:
        return header
    header = header.encode(errors="surrogateescape").decode(errors="replace")
    return str(email.policy.default.header_factory("subject", header))
