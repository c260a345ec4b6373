"""EPUB: a book is one text, in reading order."""

from collections.abc import Iterator

from pasa.documents.contents import Contents
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.readers.markup import LINKED_PICTURES, html_text
from pasa.documents.readers.package import Package, resolve
from pasa.errors import UnreadableError


def read(entry: Entry) -> Iterator[Document]:
    package, contents = Package(entry), Contents()
    chapters = []
    for root in package.elements("META-INF/container.xml", "rootfile"):
        index = root.get("full-path", "")
        files = {
            item.get("id"): resolve(index, item.get("href", "")) for item in package.elements(index, "item")
        }
        chapters += [files.get(step.get("idref"), "") for step in package.elements(index, "itemref")]
    locked = {
        resolve("", each.get("URI", ""))
        for each in package.elements("META-INF/encryption.xml", "CipherReference")
    }
    if locked.intersection(chapters):
        raise UnreadableError("the book is locked by DRM: get a copy without it")
    for name in dict.fromkeys(chapters):
        if name in package.names:
            contents.parts["chapters"].append(html_text(package.read(name), contents) + "\n")
        else:
            contents.caveats.append("a chapter is missing from the file")
    for name in sorted(set(package.find(r"(?i).*\.x?html?")) - set(chapters)):
        contents.asides["pages outside the reading order"].append(html_text(package.read(name), contents))
    # The pictures that the chapters link to are in the book.
    contents.skipped = [what for what in contents.skipped if what != LINKED_PICTURES]
    contents.pictures += package.pictures(r"(?i).*\.(png|jpe?g|gif|webp|svg)")
    return contents.documents(entry)
