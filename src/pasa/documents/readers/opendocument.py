"""ODT and ODP, as they read with all tracked changes accepted."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from pasa.documents.contents import Contents
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.readers.markup import QUOTE_INDENT
from pasa.documents.readers.package import Package, Target, Text
from pasa.errors import UnreadableError

_SPACE = re.compile(r"[ \t\r\n]+")
_CHARACTERS = {"tab": "\t", "line-break": "\n"}
_PARAGRAPHS = frozenset({"p", "h", "desc"})
_DROPPED = ("tracked-changes", "note-citation", "ruby-text", "binary-data", "master-page", "handout-master")
# These stand in the middle of a sentence in the file, and elsewhere on the page.
_PARTS = {"note": "notes", "notes": "speaker notes", "frame": "text boxes"}
_ASIDES = {
    "annotation": "comments",
    "desc": "descriptions of pictures",
    **{
        edge + side: "headers and footers"
        for edge in ("header", "footer")
        for side in ("", "-left", "-first")
    },
}
_LONGEST_GAP = 100


def read(entry: Entry) -> Iterator[Document]:
    package, contents, collector = Package(entry), Contents(), _Collector()
    require_unlocked(package)
    for name in package.find(r"content\.xml") + package.find(r"styles\.xml"):
        package.parse(name, collector)
    for part, text in collector.texts.items():
        if part:
            (contents.asides if part in _ASIDES.values() else contents.parts)[part].append(str(text))
    contents.pictures += package.pictures("Pictures/.+")
    if package.find(r"Object[^/]*(/content\.xml)?"):
        contents.skipped.append("embedded objects")
    return contents.documents(entry)


def require_unlocked(package: Package) -> None:
    manifest = "META-INF/manifest.xml"
    if manifest in package.names and b":encryption-data" in package.read(manifest):
        raise UnreadableError("the document needs a password: save a copy without one")


class _Collector(Target):
    """Sends text to the part that the innermost special element names. The part "" is dropped."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: defaultdict[str, Text] = defaultdict(Text, body=Text())
        # For each open element, its part and whether it is inside a paragraph.
        self._places = [("body", False)]
        self._after_space = True

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        part, in_paragraph = self._places[-1]
        if name in _DROPPED:
            part, in_paragraph = "", False
        elif name in _ASIDES and (part or self.open[-2] == "master-page"):
            part, in_paragraph = _ASIDES[name], False
        elif name in _PARTS and part and (name != "frame" or in_paragraph):
            part, in_paragraph = _PARTS[name], False
        self._places.append((part, in_paragraph or name in _PARAGRAPHS))
        if name in _PARAGRAPHS:
            self._after_space = True
            self.texts[part].add(QUOTE_INDENT * (attributes.get("style-name") == "Quotations"))
        elif in_paragraph and (name == "s" or name in _CHARACTERS):
            self.texts[part].add(
                _CHARACTERS.get(name) or " " * min(int(attributes.get("c", 1)), _LONGEST_GAP)
            )
            self._after_space = False

    def leave(self, name: str) -> None:
        part, _ = self._places.pop()
        if name in _PARAGRAPHS:
            self.texts[part].add("\n")
            self._after_space = False

    def data(self, text: str) -> None:
        part, in_paragraph = self._places[-1]
        if in_paragraph and (text := _SPACE.sub(" ", text).removeprefix(" " * self._after_space)):
            self.texts[part].add(text)
            self._after_space = text.endswith(" ")
