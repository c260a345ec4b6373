"""The text of one part of a DOCX, PPTX or XLSX file, as it reads with all tracked changes accepted.

Streaming finds text wherever Office keeps it: tables, insertions, text boxes, content controls and links.
"""

from collections.abc import Callable, Mapping

from pasa.documents.contents import Contents
from pasa.documents.readers.markup import QUOTE_INDENT
from pasa.documents.readers.package import Package, Target, Text

# A text box is stored twice, the second time as a fallback. Paragraph properties hold tab stops.
_SKIPPED = frozenset({"del", "moveFrom", "Fallback", "pPr", "rt", "fld"})
_CHARACTERS = {"tab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_QUOTE_STYLES = frozenset({"Quote", "IntenseQuote", "Quotations", "BlockText"})


def part_text(
    package: Package, name: str, contents: Contents, insert: Callable[[str], str] | None = None
) -> str:
    """`insert` gives the text of a file that is to stand in the part, from the id of its reference."""
    collector = _Collector(contents, insert)
    package.parse(name, collector)
    return str(collector.text)


def add_objects(package: Package, folder: str, contents: Contents) -> None:
    """What all three formats keep in the same places."""
    for name in package.find(rf"{folder}/diagrams/data\d*\.xml"):
        contents.parts["diagrams"].append(part_text(package, name, contents))
    for name in package.find(rf"{folder}/charts/chart\d*\.xml"):
        contents.asides["charts"].append(part_text(package, name, contents))
    contents.pictures += package.pictures(rf"({folder}/)?media/.+")
    for name in package.find(rf"{folder}/embeddings/.+"):
        contents.embedded[name.rpartition("/")[2]] = package.read(name)


class _Collector(Target):
    def __init__(self, contents: Contents, insert: Callable[[str], str] | None) -> None:
        super().__init__()
        self.text = Text()
        self._contents, self._insert = contents, insert
        self._skipping = 0
        self._indent = ""
        self._drop_cap = False

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        self._skipping += name in _SKIPPED
        if name in _CHARACTERS:
            self._add(_CHARACTERS[name])
        elif name == "txbxContent":
            self._add("\n")
        elif name == "framePr":
            self._drop_cap = attributes.get("dropCap") in ("drop", "margin")
        elif name == "pStyle" and attributes.get("val") in _QUOTE_STYLES:
            self._indent = QUOTE_INDENT
        elif name == "altChunk" and self._insert:
            self._add(self._insert(attributes.get("id", "")) + "\n")
        elif name in ("docPr", "cNvPr") and attributes.get("descr"):
            self._contents.asides["descriptions of pictures"].append(attributes["descr"])

    def leave(self, name: str) -> None:
        self._skipping -= name in _SKIPPED
        if name in ("p", "text"):
            self._indent = ""
            self._add("" if self._drop_cap else "\n")
            self._drop_cap = False

    def data(self, text: str) -> None:
        if self.open and self.open[-1] in ("t", "text"):
            self._add(text)

    def _add(self, text: str) -> None:
        if not self._skipping:
            self.text.add(self._indent + text)
            self._indent = ""
