"""The text of an HTML page, laid out roughly as a browser would copy it."""

import io
import re
from collections.abc import Mapping

from pasa.documents import encoding, limits
from pasa.errors import UnreadableError, needs_extra

_CHARSET = re.compile(rb"""<(?:meta|\?xml)[^<>]{0,200}?(?:charset|encoding)\s*=\s*["']?([\w-]+)""", re.I)
_PIECE = 1 << 16
_SPACE = re.compile(r"[ \t\n\r\f]+")
_SKIPPED = frozenset({"script", "style", "template", "title", "xml"})
_VERBATIM = frozenset({"pre", "textarea"})
_PARAGRAPHS = "p h1 h2 h3 h4 h5 h6 blockquote pre ul ol dl table hr figure"
_LINES = "div li dt dd tr td th caption section article header footer nav aside main figcaption form option"
_BREAKS = dict.fromkeys(_PARAGRAPHS.split(), 2) | dict.fromkeys(_LINES.split(), 1)


def html_text(content: bytes, declared: str | None = None) -> str:
    with needs_extra("documents"):
        from lxml import etree

    if declared is None and (meta := _CHARSET.search(content[:4096])):
        declared = meta[1].decode()
    page = encoding.decode(content, declared).replace("\x00", "")
    if not page.strip():
        return ""
    # With no tree to build, `huge_tree` only stops the parser from dropping long or deep text in silence.
    parser = etree.HTMLParser(target=_Collector(), encoding="utf-8", huge_tree=True, no_network=True)
    # In pieces, so that a refusal stops the parser.
    for start in range(0, len(page), _PIECE):
        parser.feed(page[start : start + _PIECE].encode("utf-8", "replace"))
    return parser.close()


class _Collector:
    """A target for lxml's parser. Gaps are held back until text follows them."""

    def __init__(self) -> None:
        self._text = io.StringIO()
        self._skipping = self._verbatim = self._newlines = self._depth = 0
        self._space = False

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._edge(tag, 1)
        self._newlines += tag == "br"

    def end(self, tag: str) -> None:
        self._edge(tag, -1)

    def data(self, text: str) -> None:
        if self._skipping:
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
        self._newlines = max(self._newlines, _BREAKS.get(tag, 0))

    def _write(self, text: str) -> None:
        if self._text.tell():
            self._text.write("\n" * self._newlines or " " * self._space)
        self._text.write(text)
        self._newlines, self._space = 0, False
