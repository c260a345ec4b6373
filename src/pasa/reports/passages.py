"""A text with its marked passages shaded, and the list that links to them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pasa.reports import wording
from pasa.reports.markup import escape, isolated
from pasa.results import Result, Span

if TYPE_CHECKING:
    from pasa.documents import Document

_LISTED = 50
_NAMED_PIECES = 4


def listing(document: "Document", result: Result, anchor: str) -> str:
    if not result.spans:
        return ""
    rows = "".join(
        f'<li><a href="#{anchor}-{number}">Passage {number}</a>: {_phrases(_about(document, span))}'
        f'<span class="excerpt">{isolated(wording.excerpt(sure_text(document, span), 90))}</span></li>'
        for number, span in enumerate(result.spans[:_LISTED], 1)
    )
    more = len(result.spans) - _LISTED
    rest = f"<li>and {more:,} more, shaded below</li>" if more > 0 else ""
    return (
        f'<ul class="passages">{rows}{rest}</ul><p class="legend">A passage\'s edges are estimates. '
        'Where they are <span class="edge">pale and dotted</span>, the words may well carry no mark.</p>'
    )


def sure_text(document: "Document", span: Span) -> str:
    """An excerpt should not open with an uncertain edge, which may be the author's own words."""
    start, end = wording.sure(span)
    return document.text[start:end] or document.text[span.start : span.end]


def where(document: "Document", span: Span) -> Iterator[str]:
    """The pages, or the texts of a group, that a passage falls in."""
    first, last = document.page_at(span.start), document.page_at(span.end - 1)
    if first:
        yield f"page {first}" if first == last else f"pages {first} to {last}"
    pieces = document.pieces
    touched = pieces[
        bisect_right(pieces, span.start, key=lambda piece: piece.end) : bisect_left(
            pieces, span.end, key=lambda piece: piece.start
        )
    ]
    if touched:
        names = "; ".join(piece.label or piece.source for piece in touched[:_NAMED_PIECES])
        more = len(touched) - _NAMED_PIECES
        yield f"in {names}" + (f" and {more:,} more" if more > 0 else "")


def shaded(document: "Document", result: Result, anchor: str) -> str:
    """Labels are attributes that the stylesheet shows, so the element's text is the document's own."""
    plain, done, parts = _Plain(document), 0, []
    numbers = {span: number for number, span in enumerate(result.spans, 1)}
    for extent in sorted((*result.spans, *result.excluded), key=lambda extent: extent.start):
        parts.append(plain(done, extent.start))
        if isinstance(extent, Span):
            start, end = wording.sure(extent)
            stretches = ("edge", extent.start, start), ("sure", start, end), ("edge", end, extent.end)
            inner = "".join(
                f'<span class="{kind}">{plain(first, last)}</span>'
                for kind, first, last in stretches
                if first < last
            )
            label = ", ".join([f"passage {numbers[extent]}", *wording.circumstances(extent)])
            parts.append(f'<mark id="{anchor}-{numbers[extent]}" data-label="{label}">{inner}</mark>')
        else:
            parts.append(f'<span class="excluded">{plain(extent.start, extent.end)}</span>')
        done = extent.end
    parts.append(plain(done, len(document.text)))
    return f'<div class="text" dir="auto">{"".join(parts)}</div>'


class _Plain:
    """Gives a stretch of the text, with a divider wherever a page or one of a group's texts begins."""

    def __init__(self, document: "Document") -> None:
        self._text = document.text
        self._labels = {start: f"page {number}" for number, start in enumerate(document.pages, 1)}
        for piece in document.pieces:
            self._labels[piece.start] = " · ".join(filter(None, (piece.source, piece.label)))
        self._starts = sorted(self._labels)

    def __call__(self, start: int, end: int) -> str:
        parts = []
        for divide in self._starts[bisect_left(self._starts, start) : bisect_left(self._starts, end)]:
            parts.append(escape(self._text[start:divide]))
            parts.append(f'<span class="divider" data-label="{escape(self._labels[divide])}"></span>')
            start = divide
        return "".join(parts) + escape(self._text[start:end])


def _phrases(phrases: Iterator[str]) -> str:
    """A narrow screen breaks the line between them, and not within a number."""
    return " · ".join(f'<span class="phrase">{escape(phrase)}</span>' for phrase in phrases)


def _about(document: "Document", span: Span) -> Iterator[str]:
    yield from where(document, span)
    yield f"characters {span.start:,} to {span.end:,}"
    if span.log10_p is not None:
        yield f"p = {wording.p_value(span.log10_p)}"
    yield from wording.circumstances(span)
