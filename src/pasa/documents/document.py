"""One item of input, and where it came from."""

from bisect import bisect_right
from dataclasses import dataclass, field, replace
from typing import Any

from pasa.results import Result


@dataclass(frozen=True)
class Piece:
    """One of the texts that a group joins, with its character offsets in the group's text."""

    id: str | int
    source: str
    label: str | None
    start: int
    end: int
    file_sha256: str | None = None


@dataclass(frozen=True)
class Document:
    """A file's text, or one cell's, field's or message's. With an `error`, the text is empty."""

    id: str | int
    source: str
    text: str = field(repr=False)
    error: str | None = None
    prompt: str | None = field(default=None, repr=False)
    # What could not be read, when some of the item could.
    caveat: str | None = None
    # Which item of the source this is, in words: "row 50", "student_id 47". None for a whole file.
    label: str | None = None
    # What was tested: "column 'Review'", "field chat_messages.0.text", "HTML body".
    part: str | None = None
    # What lies beside the tested part, may hold prose, and is no item of its own.
    skipped: tuple[str, ...] = ()
    # Of the bytes that were read: the file as it was given, and the innermost member or attachment.
    file_sha256: str | None = None
    member_sha256: str | None = None
    # The character offset at which each page of a PDF starts.
    pages: tuple[int, ...] = field(default=(), repr=False)
    # A message's sender or speaker, time and subject. They are the file's claims, and prove nothing.
    author: str | None = None
    sent: str | None = None
    subject: str | None = None
    ocr: bool = False
    # The name of the column or field alone, and the value that `Selection.group_by` finds.
    column: str | None = None
    group: str | None = None
    pieces: tuple[Piece, ...] = field(default=(), repr=False)

    def qualify(self, result: Result) -> Result:
        return replace(result, reason=f"{result.reason}; {self.caveat}") if self.caveat else result

    def page_at(self, offset: int) -> int | None:
        """The number of the page that holds a character, counting from 1."""
        return bisect_right(self.pages, offset) or None

    def provenance(self) -> dict[str, Any]:
        """What a result says about its input beside `id` and `source`, as plain JSON values."""
        return {
            "label": self.label,
            "part": self.part,
            "skipped": list(self.skipped),
            "caveat": self.caveat,
            "author": self.author,
            "sent": self.sent,
            "subject": self.subject,
            "ocr": self.ocr,
            "group": self.group,
            "pieces": [dict(vars(piece)) for piece in self.pieces],
            "file_sha256": self.file_sha256,
            "member_sha256": self.member_sha256,
        }
