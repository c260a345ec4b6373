"""What a document holds beside its running text, and the rule for each kind of thing."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from pasa.documents import limits, ocr
from pasa.documents.document import Document
from pasa.documents.entry import Entry, guarded
from pasa.errors import UnreadableError

# A shorter aside, such as a running head, is listed as skipped.
_ASIDE_CHARACTERS = 200
_LONE_LETTER = re.compile(r"^(\W?\w)\n(?=(\w))", re.MULTILINE)


@dataclass
class Contents:
    """`parts` and the text of `pictures` are the author's, and are tested as one.

    Each of `asides` is an item of its own, since a teacher's comment must not count against a student.
    So is each `embedded` file that can be read.
    """

    parts: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    asides: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    pictures: list[bytes] = field(default_factory=list)
    embedded: dict[str, bytes] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    ocr: bool = False

    def documents(self, entry: Entry, part: str = "body", body: str = "") -> Iterator[Document]:
        """`body` comes before the other parts, and stays exactly as it is."""
        failure = self._read_pictures(entry)
        parts = {name: text for name, texts in self.parts.items() if (text := _joined(texts)).strip()}
        parts = ({part: body} if body else {}) | parts
        text = "\n\n".join(parts.values())
        others = list(self.other_items(entry))
        if failure and not text:
            yield entry.document("", error=f"the document holds pictures and no text; {failure}")
        else:
            yield entry.document(
                text,
                part=", ".join(parts) or part,
                skipped=tuple(dict.fromkeys(self.skipped)),
                caveat="; ".join(dict.fromkeys(self.caveats)) or None,
                ocr=self.ocr,
            )
        yield from others

    def other_items(self, entry: Entry) -> Iterator[Document]:
        """The asides and embedded files. Those that give no item are added to `skipped`."""
        for name, texts in self.asides.items():
            text = _joined(dict.fromkeys(texts))
            if len(text) >= _ASIDE_CHARACTERS:
                yield entry.document(text, label=name, part=name, column=name)
            elif text.strip():
                self.skipped.append(name)
        for name, content in self.embedded.items():
            entry.budget.admit_member()
            found = list(guarded(lambda: entry.member(name, content), f"{entry.source}/{name}"))  # noqa: B023
            if all(document.error for document in found):
                self.skipped.append(f"embedded file {name}")
            else:
                yield from found

    def _read_pictures(self, entry: Entry) -> str | None:
        """Returns why pictures gave no text, if some did not."""
        pictures = list(dict.fromkeys(self.pictures))
        failures: Counter[str] = Counter()
        blank = 0
        for picture in pictures:
            try:
                pages = [page for page in ocr.read_picture(picture, entry.budget) if page.text]
            except UnreadableError as error:
                failures[str(error)] += 1
                continue
            blank += not pages
            self.ocr |= bool(pages)
            self.parts["pictures"] += [page.text for page in pages]
            self.caveats += [ocr.DOUBTFUL for page in pages if page.doubtful]
        if blank:
            self.skipped.append(f"{counted(blank, 'picture')} with no text that OCR could read")
        for cause, count in failures.items():
            self.caveats.append(f"{count} of {counted(len(pictures), 'picture')} not read: {cause}")
        return next(iter(failures), ocr.NO_TEXT if blank else None)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def page_starts(pages: Sequence[str]) -> tuple[int, ...]:
    """Where each page begins, once they are joined by newlines."""
    return tuple(accumulate((len(page) + 1 for page in pages[:-1]), initial=0))


def join_drop_caps(text: str) -> str:
    """Word keeps a drop cap in a paragraph of its own."""
    return _LONE_LETTER.sub(lambda cap: cap[1] if cap[1].isupper() and cap[2].islower() else cap[0], text)


def _joined(texts: Iterable[str]) -> str:
    text = "\n".join(texts).strip("\n")
    if len(text) > limits.TEXT_CHARACTERS:
        raise UnreadableError(limits.TOO_LONG)
    return text
