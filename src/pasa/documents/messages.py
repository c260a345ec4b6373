"""From a parsed e-mail to documents, whichever format it came in."""

import mimetypes
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from email.utils import parseaddr
from functools import partial
from itertools import pairwise

from pasa.documents import columns, ocr
from pasa.documents.contents import Contents
from pasa.documents.document import Document
from pasa.documents.entry import Entry, Names, guarded


@dataclass(frozen=True)
class Attachment:
    """`content` is a file, or a function that parses a forwarded message."""

    name: str
    media_type: str
    content: "bytes | Callable[[], Message]"


@dataclass
class Message:
    """`headers` have names in lower case. `bodies` are up to two renditions of one text, by part."""

    headers: dict[str, str] = field(default_factory=dict)
    bodies: dict[str, str] = field(default_factory=dict)
    attachments: list[Attachment] = field(default_factory=list)
    contents: Contents = field(default_factory=Contents)

    def documents(self, entry: Entry) -> Iterator[Document]:
        """The body, then each attachment. All are the sender's, unless they name an author of their own."""
        facts = {
            "author": self.headers.get("from"),
            "sent": self.headers.get("date"),
            "subject": self.headers.get("subject"),
        }
        group = self._group(entry.selection.group_by)
        for document in self._documents(entry):
            if document.author is None and not document.subject:
                document = replace(document, **{**facts, "sent": document.sent or facts["sent"]})  # type: ignore[arg-type]
                document = replace(document, group=document.group or group)
            yield document

    def _documents(self, entry: Entry) -> Iterator[Document]:
        contents, names = self.contents, Names()
        pictures: list[Document] = []
        files = []
        for attachment in self.attachments:
            name = names.unique(attachment.name[:500].replace("/", "_"))
            read = partial(guarded, partial(_attached, entry, name, attachment), f"{entry.source}/{name}")
            media_type = mimetypes.guess_type(name)[0] or attachment.media_type
            if re.match("audio/|video/|.*signature", attachment.media_type):
                contents.skipped.append(f"attachment {name}")
            elif not media_type.startswith("image/"):
                files.append(read)
            # Most pictures in mail are logos, so one that gives no text is a remark and not an item.
            else:
                for document in read():
                    if document.error == ocr.NO_TEXT:
                        contents.skipped.append(f"picture {name} with no text that OCR could read")
                    elif document.error:
                        contents.caveats.append(f"picture {name} was not read: {document.error}")
                    else:
                        pictures.append(document)
        bodies = self._distinct_bodies()
        remarks = contents.skipped or contents.caveats or any(contents.asides.values())
        if bodies or remarks or not self.attachments:
            part = next(iter(bodies), "body")
            yield from contents.documents(entry, part, bodies.pop(part, ""))
        yield from (entry.document(text, part=part) for part, text in bodies.items())
        yield from pictures
        for read in files:
            yield from read()

    def _distinct_bodies(self) -> dict[str, str]:
        """Either rendition may be a stub, so each is tested unless the other holds all of its prose."""
        bodies = dict(self.bodies)
        if len(bodies) == 2:
            first, second = bodies
            surplus = {
                second: _surplus(bodies[second], bodies[first]),
                first: _surplus(bodies[first], bodies[second]),
            }
            spare = min(surplus, key=surplus.__getitem__)
            if surplus[spare] < columns.PROSE_BYTES:
                self.contents.skipped += [f"a few words only in the {spare}"] * (surplus[spare] > 0)
                del bodies[spare]
        return bodies

    def _group(self, name: str | None) -> str | None:
        if name is not None and columns.means_author(name):
            # One person's name is spelt in many ways, and the address in one.
            sender = self.headers.get("from", "")
            address = next(iter(re.findall(r"<([^<>]+)>\s*$", sender)), None) or parseaddr(sender)[1]
            return (address.lower() if "@" in address else sender) or None
        return self.headers.get((name or "").lower())


def _attached(entry: Entry, name: str, attachment: Attachment) -> Iterator[Document]:
    entry.budget.admit_member()
    if isinstance(attachment.content, bytes):
        return entry.member(name, attachment.content)
    inner = entry.inner(entry.stream, f"{entry.source}/{name}", name)
    return attachment.content().documents(inner)


def _surplus(text: str, other: str) -> int:
    """The bytes of the words that `other` lacks in the same order. Links are spelt out only in plain text."""
    known = set(_pairs(other))
    return sum(len(pair[1].encode(errors="replace")) + 1 for pair in _pairs(text) if pair not in known)


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    return pairwise(["", *re.findall(r"\w+", re.sub(r"(?:https?|mailto|cid):\S+", "", text.casefold()))])
