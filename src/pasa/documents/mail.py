"""E-mail: one message, or a mailbox of them."""

import email
import email.policy
import re
from collections.abc import Callable, Iterator
from email.message import Message

from pasa.documents import encoding, limits
from pasa.documents.document import Document
from pasa.documents.markup import html_text
from pasa.errors import UnreadableError

_ENVELOPE = re.compile(rb"^From \S+ +\w{3} \w{3} .*\n", re.MULTILINE)
_PADDING = re.compile(rb"(^|=|^content-transfer-encoding: ?[\w-]++)[ \t]++(?=\r?\n)", re.I | re.MULTILINE)
_CONTENT_HEADER = re.compile(rb"(?<![^\r\n])content-(?:type|disposition):.*+(?:\n[ \t].*+)*+", re.I)
_HEADER = re.compile(r"^(from|to|subject|date|received|message-id|mime-version):", re.I | re.MULTILINE)

ReadAttachment = Callable[[bytes, str], Iterator[Document]]


def looks_like_mail(head: str) -> bool:
    headers = head.partition("\n\n")[0]
    return re.match(r"[\w-]+:|From ", head) is not None and len(set(_HEADER.findall(headers))) >= 3


def split_mailbox(content: bytes) -> list[bytes]:
    return [message for message in _ENVELOPE.split(content) if message.strip()]


def read_message(content: bytes, name: str, source: str, read: ReadAttachment) -> Iterator[Document]:
    """The body, then each attachment that is not a picture, sound or signature."""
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
        message = email.message_from_bytes(content, policy=email.policy.compat32)
    except RecursionError:
        raise _too_deep() from None
    if not message.keys():
        raise UnreadableError("this is not an e-mail, as it has no headers: save it as .txt")
    parts = list(_leaves(message, 0))
    bodies = [part for part in parts if _is_body(part)]
    yield Document(name, source, "\n\n".join(map(_body_text, bodies)))
    for part in parts:
        kind = part.get_content_type()
        if not _is_body(part) and not re.match("image/|audio/|video/|.*signature", kind):
            yield from read(_payload(part), f"{source}/{_file_name(part)}")


def _too_deep() -> UnreadableError:
    return UnreadableError(f"the message is nested more than {limits.NESTING} deep: save its text alone")


def _leaves(part: Message, depth: int) -> Iterator[Message]:
    if depth > limits.NESTING:
        raise _too_deep()
    if not part.is_multipart():
        yield part
        return
    children = [child for child in part.get_payload() if isinstance(child, Message)]
    if part.get_content_type() == "multipart/alternative":
        # The plain part may be a stub, such as "view this message in a browser".
        plain = [child for child in children if child.get_content_type() == "text/plain"]
        children = [child for child in plain if len(_payload(child)) >= 200][:1] or children[-1:]
    for child in children:
        yield from _leaves(child, depth + 1)


def _is_body(part: Message) -> bool:
    attached = part.get_content_disposition() == "attachment" or part.get_filename()
    return part.get_content_type() in ("text/plain", "text/html") and not attached


def _payload(part: Message) -> bytes:
    payload = part.get_payload(decode=True)
    return payload if isinstance(payload, bytes) else b""


def _body_text(part: Message) -> str:
    if part.get_content_subtype() == "html":
        return html_text(_payload(part), part.get_content_charset())
    text = encoding.decode(_payload(part), part.get_content_charset())
    if str(part.get_param("format")).lower() == "flowed":
        joint = "" if str(part.get_param("delsp")).lower() == "yes" else " "
        text = re.sub(r"(?<!^--) \n>* ?(?=[^\n>])", joint, text, flags=re.MULTILINE)
    return text


def _file_name(part: Message) -> str:
    name = str(part.get_filename() or "attachment")[:500]
    return str(email.policy.default.header_factory("subject", name)).replace("/", "_")
