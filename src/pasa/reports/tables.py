"""Results as lines of text, JSON or CSV. Each writer yields an item as soon as it has it."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from pasa.reports import passages, wording
from pasa.reports.records import Item, row
from pasa.results import Result, Span

if TYPE_CHECKING:
    from pasa.documents import Document

Items = Iterable[Item]

# New columns go at the end, for programs that count them.
COLUMNS = (
    *("id", "source", "verdict", "reason", "p_value", "log10_p", "tokens"),
    *("match", "spans", "profile", "key_id", "hits", "disguises"),
    *("label", "part", "skipped", "caveat", "ocr", "author", "sent", "subject", "group"),
    *("marked_share", "passages", "excluded", "tenant", "key_state", "mode"),
    *("file_sha256", "member_sha256"),
)
# In many locales a spreadsheet splits cells at semicolons or tabs, whatever the file meant.
_FORMULA = re.compile(r"(\A|[;\t\r\n])(?=[\s\"]{0,100}[=+\-@＝＋－＠]|\s{100})")
_HARMLESS = re.compile(r"-|[-+]?[0-9.]+")
_SHOWN_SPANS = 8


def jsonl_lines(items: Items) -> Iterator[str]:
    return (json.dumps(row(*item)) + "\n" for item in items)


def csv_lines(items: Items) -> Iterator[str]:
    yield _csv_line(COLUMNS)
    for document, result in items:
        cells = row(document, result)
        cells |= {
            "spans": " ".join(f"{span.start}..{span.end}" for span in result.spans),
            "passages": " | ".join(_span(document, span) for span in result.spans),
            "excluded": " ".join(f"{extent.start}..{extent.end}" for extent in result.excluded),
            "disguises": ", ".join(result.disguises),
            "skipped": ", ".join(document.skipped),
        }
        yield _csv_line(cells[column] for column in COLUMNS)


def text_lines(items: Items) -> Iterator[str]:
    for document, result in items:
        said = "; ".join([_grounds(document, result), *_notes(document, result)])
        yield printable(f"{_name(document)}: {result.verdict}: {said}") + "\n"
        for token in result.detail:
            piece = document.text[token.start : token.end]
            hit = "" if token.hit is None else " hit " if token.hit else " miss"
            yield f"  {token.start:>7}  cluster {token.cluster:<6} {token.evidence:+6.2f}{hit}  {piece!r}\n"


def printable(text: str) -> str:
    """An id or a file name must not be able to forge a line or steer the terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _name(document: "Document") -> str:
    """Scripts look for the bare value of an `id` column."""
    own_id = f"{document.label}, ".startswith(f"id {document.id}, ")
    return f"{document.source} [{document.id}]" if own_id else wording.name(document, with_part=False)


def _grounds(document: "Document", result: Result) -> str:
    if result.log10_p is None:
        return result.reason
    parts = [f"p = {wording.p_value(result.log10_p)}", wording.count(result.tokens, "token")]
    if result.hits is not None:
        parts.append(wording.count(result.hits, "hit"))
    if result.marked:
        spans = [_span(document, span) for span in result.spans[:_SHOWN_SPANS]]
        more = len(result.spans) - len(spans)
        parts += [f"{result.match} match"] if result.match else []
        parts += [f"profile {result.profile}", f"key {result.key_id}"]
        parts += [f"tenant {result.tenant}"] if result.tenant else []
        parts += [f"{wording.share(result)} of the text"] if result.marked_share else []
        parts += [f"characters {' '.join(spans)}" + (f" and {more} more" if more else "")] if spans else []
    undone = f" (undone: {', '.join(result.disguises)})" if result.disguises else ""
    return ", ".join(parts) + undone


def _span(document: "Document", span: Span) -> str:
    notes = [] if span.log10_p is None else [f"p = {wording.p_value(span.log10_p)}"]
    notes += [*passages.where(document, span), *wording.circumstances(span)]
    return f"{span.start}..{span.end}" + (f" ({', '.join(notes)})" if notes else "")


def _notes(document: "Document", result: Result) -> Iterator[str]:
    if result.marked and result.key_state in wording.KEY_STATES:
        proves_nothing = ", so the mark proves nothing" if result.key_state == "compromised" else ""
        yield f"the key is {result.key_state}{proves_nothing}"
    if result.excluded:
        yield f"{wording.count(sum(each.end - each.start for each in result.excluded), 'character')} excluded"
    if document.part:
        yield f"tested: {document.part}"
    if document.ocr:
        yield wording.OCR
    # The reason, which stands in place of a missing score, ends with the caveat.
    yield from (gap for gap in wording.gaps(document) if result.log10_p is not None or gap != document.caveat)
    claims = {"from": document.author, "sent": document.sent, "subject": document.subject}
    yield from (f"{name}: {value}" for name, value in claims.items() if value)


def _csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_inert, cells))
    return line.getvalue()


def _inert(cell: Any) -> Any:
    """An apostrophe makes a spreadsheet read what follows as text."""
    if not isinstance(cell, str) or _HARMLESS.fullmatch(cell):
        return cell
    return _FORMULA.sub(r"\1'", cell.replace("\0", "\N{REPLACEMENT CHARACTER}"))
