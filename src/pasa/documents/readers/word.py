"""DOCX."""

from collections.abc import Iterator
from functools import partial

from pasa.documents.contents import Contents
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.readers.office_xml import add_objects, part_text
from pasa.documents.readers.package import Package

_PARTS = {"body": r"document\d*", "footnotes": "footnotes", "endnotes": "endnotes"}
_ASIDES = {"comments": "comments", "headers and footers": r"(header|footer)\d*"}


def read(entry: Entry) -> Iterator[Document]:
    package, contents = Package(entry), Contents()
    inserted: dict[str, str] = {}

    def insert(links: dict[str, str], reference: str) -> str:
        """A program may leave HTML, RTF or another DOCX inside, for Word to convert on opening."""
        if (name := links.get(reference)) is None:
            contents.caveats.append("an inserted file is missing")
            return ""
        if name not in inserted:
            entry.budget.admit_member()
            found = list(entry.member(name, package.read(name)))
            for document in found:
                contents.skipped += document.skipped
                contents.ocr |= document.ocr
                if cause := document.error or document.caveat:
                    contents.caveats.append(f"an inserted file was not wholly read: {cause}")
            inserted[name] = "\n".join(document.text for document in found)
        return inserted[name]

    for patterns, texts in ((_PARTS, contents.parts), (_ASIDES, contents.asides)):
        for part, pattern in patterns.items():
            for name in package.find(rf"word/{pattern}\.xml"):
                texts[part].append(part_text(package, name, contents, partial(insert, package.links(name))))
    add_objects(package, "word", contents)
    return contents.documents(entry)
