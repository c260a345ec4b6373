"""The text of an HTML page, laid out roughly as a browser would copy it."""

import base64
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from pasa.documents import columns, encoding, limits
from pasa.documents.contents import Contents
from pasa.documents.document import Document
from pasa.documents.entry import Entry
from pasa.documents.formats import EXTRA
from pasa.errors import UnreadableError, needs_extra

# The detector takes an indented paragraph for a block quote.
QUOTE_INDENT = "    "
LINKED_PICTURES = "pictures that the page links to"

_HIDDEN = {"script": "scripts", "template": "templates", "title": "the title"}
_ATTRIBUTES = ("alt", "title", "value", "srcdoc")
_CHARSET = re.compile(rb"""<(?:meta|\?xml)[^<>]{0,200}?(?:charset|encoding)\s*=\s*["']?([\w-]+)""", re.I)
_PIECE = 1 << 16
_SPACE = re.compile(r"[ \t\n\r\f]+")
_SKIPPED = frozenset({"script", "style", "template", "title", "xml"})
_VERBATIM = frozenset({"pre", "textarea"})
_PARAGRAPHS = "p h1 h2 h3 h4 h5 h6 blockquote pre ul ol dl table hr figure"
_LINES = "div li dt dd tr td th caption section article header footer nav aside main figcaption form option"
_BREAKS = dict.fromkeys(_PARAGRAPHS.split(), 2) | dict.fromkeys(_LINES.split(), 1)


def read(entry: Entry) -> Iterator[Document]:
    contents = Contents()
    return contents.documents(entry, "page", html_text(entry.content(), contents))


def html_text(content: bytes, contents: Contents, declared: str | None = None) -> str:
    """Adds to `contents` the pictures that are held in the page, and what is skipped."""
    with needs_extra(EXTRA):
        from lxml import etree

    if declared is None and (meta := _CHARSET.search(content[:4096])):
        declared = meta[1].decode()
    page = encoding.decode(content, declared).replace("\x00", "")
    if not page.strip():
        return ""
    # With no tree to build, `huge_tree` only stops the parser from dropping long or deep text in silence.
    parser = etree.HTMLParser(target=_Collector(contents), encoding="utf-8", huge_tree=True, no_network=True)
    # In pieces, so that a refusal stops the parser.
    for start in range(0, len(page), _PIECE):
        parser.feed(page[start : start + _PIECE].encode("utf-8", "replace"))
    return parser.close()


class _Collector:
    """A target for lxml's parser. Gaps are held back until text follows them."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self._text = contents, io.StringIO()
        self._hidden: str | None = None
        self._hidden_length = 0
        self._skipping = self._verbatim = self._quoting = self._newlines = self._depth = 0
        self._space = False

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._edge(tag, 1)
        self._newlines += tag == "br"
        if tag in _SKIPPED and self._skipping == 1:
            self._hidden, self._hidden_length = _HIDDEN.get(tag), 0
        if any(columns.is_prose(attributes.get(name)) for name in _ATTRIBUTES):
            self._skip("text in attributes")
        if tag == "img":
            self._picture(attributes.get("src", ""))

    def comment(self, text: str) -> None:
        # Outlook's conditional comments hold only markup.
        if columns.is_prose(text) and not text.startswith("[if"):
            self._skip("HTML comments")

    def end(self, tag: str) -> None:
        self._edge(tag, -1)

    def data(self, text: str) -> None:
        if self._skipping:
            self._hidden_length += len(text.strip())
            if self._hidden and self._hidden_length >= columns.PROSE_BYTES:
                self._skip(self._hidden)
            return
        if self._verbatim:
            self._write(text)
            return
        text = _SPACE.sub(" ", text)
        self._space |= text.startswith(" ")
        if words := text.strip(" "):
            self._write(words)
            self._space = text.endswith(" ")

    def close(self) -> str:
        return self._text.getvalue()

    def _edge(self, tag: str, step: int) -> None:
        # The parser searches all open elements at each stray end tag.
        self._depth += step
        if self._depth > limits.MARKUP_NESTING:
            raise UnreadableError(limits.TOO_DEEP)
        self._skipping += step * (tag in _SKIPPED)
        self._verbatim += step * (tag in _VERBATIM)
        self._quoting += step * (tag == "blockquote")
        self._newlines = max(self._newlines, _BREAKS.get(tag, 0))

    def _picture(self, address: str) -> None:
        if address.startswith("data:"):
            with suppress(ValueError):
                self._contents.pictures.append(base64.b64decode(address.partition(",")[2]))
        elif not address.startswith("cid:"):
            self._skip(LINKED_PICTURES)

    def _skip(self, what: str) -> None:
        if what not in self._contents.skipped:
            self._contents.skipped.append(what)

    def _write(self, text: str) -> None:
        starts_line = self._newlines or not self._text.tell()
        if self._text.tell():
            self._text.write("\n" * self._newlines or " " * self._space)
        if starts_line and self._quoting:
            self._text.write(QUOTE_INDENT)
        self._text.write(text)
        self._newlines, self._space = 0, False
