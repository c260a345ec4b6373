"""DOCX, as it reads with all tracked changes accepted.

The XML is streamed, which finds text wherever Word keeps it (tables, insertions, text boxes, content
controls, links) and builds no tree.
"""

import re
import zipfile
from collections.abc import Mapping

from pasa.documents import limits
from pasa.errors import UnreadableError, needs_extra

_BODY = re.compile(r"word/document\d*\.xml")
_OTHER_PARTS = re.compile(r"word/(footnotes|endnotes)\.xml")
# A text box is stored twice, the second time as a fallback. Paragraph properties hold tab stops.
_SKIPPED = frozenset({"del", "moveFrom", "Fallback", "pPr", "rt"})
_CHARACTERS = {"tab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}


def is_word(archive: zipfile.ZipFile) -> bool:
    return any(map(_BODY.fullmatch, archive.namelist()))


def word_text(archive: zipfile.ZipFile) -> str:
    with needs_extra("documents"):
        from lxml import etree

    collector = _Collector()
    for pattern in (_BODY, _OTHER_PARTS):
        for name in filter(pattern.fullmatch, archive.namelist()):
            parser = etree.XMLParser(target=collector, resolve_entities=False, no_network=True)
            with archive.open(name) as stream:
                while piece := stream.read(1 << 16):
                    parser.feed(piece)
            parser.close()
    text = collector.text.decode().strip("\n")
    if not text.strip() and any(name.startswith("word/media/") for name in archive.namelist()):
        raise UnreadableError("the document holds pictures and no text: run OCR on it first")
    return text


class _Collector:
    """A target for lxml's parser."""

    def __init__(self) -> None:
        self.text = bytearray()
        self._open: list[str] = []
        self._skipping = self._length = 0

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        name = tag.rpartition("}")[2]
        self._open.append(name)
        if len(self._open) > limits.MARKUP_NESTING:
            raise UnreadableError(limits.TOO_DEEP)
        self._skipping += name in _SKIPPED
        if name in _CHARACTERS:
            self._add(_CHARACTERS[name])

    def end(self, tag: str) -> None:
        name = self._open.pop()
        self._skipping -= name in _SKIPPED
        if name == "p":
            self._add("\n")

    def data(self, text: str) -> None:
        if self._open and self._open[-1] == "t":
            self._add(text)

    def doctype(self, *declaration: str) -> None:
        raise UnreadableError("the document declares XML entities, which Word never does: save it again")

    def close(self) -> None:
        pass

    def _add(self, text: str) -> None:
        if not self._skipping:
            self.text += text.encode()
            self._length += len(text)
            if self._length > limits.TEXT_CHARACTERS:
                raise UnreadableError(limits.TOO_LONG)
