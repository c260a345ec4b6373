"""Results as lines of text, JSON or CSV. Each writer yields an item as soon as it has it."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pasa.reports import wording
from pasa.reports.records import Subject
from pasa.results import Result

Items = Iterable[tuple[Subject, Result]]

COLUMNS = (
    *("id", "source", "verdict", "reason", "p_value", "log10_p", "tokens"),
    *("match", "spans", "profile", "key_id", "hits", "disguises"),
)
# In many locales a spreadsheet splits cells at semicolons or tabs, whatever the file meant.
_FORMULA = re.compile(r"(\A|[;\t\r\n])(?=[\s\"]{0,100}[=+\-@＝＋－＠]|\s{100})")
_HARMLESS = re.compile(r"-|[-+]?[0-9.]+")
_SHOWN_SPANS = 8


def row(document: Subject, result: Result) -> dict[str, Any]:
    return {"id": document.id, "source": document.source, **result.to_dict()}


def jsonl_lines(items: Items) -> Iterator[str]:
    return (json.dumps(row(*item)) + "\n" for item in items)


def csv_lines(items: Items) -> Iterator[str]:
    yield _csv_line(COLUMNS)
    for document, result in items:
        cells = row(document, result)
        cells["spans"] = " ".join(f"{span.start}..{span.end}" for span in result.spans)
        cells["disguises"] = ", ".join(result.disguises)
        yield _csv_line(cells[column] for column in COLUMNS)


def text_lines(items: Items) -> Iterator[str]:
    for document, result in items:
        yield printable(f"{label(document)}: {result.verdict}: {_grounds(result, document.caveat)}") + "\n"
        for token in result.detail:
            piece = (document.text or "")[token.start : token.end]
            hit = "" if token.hit is None else " hit " if token.hit else " miss"
            yield f"  {token.start:>7}  cluster {token.cluster:<6} {token.evidence:+6.2f}{hit}  {piece!r}\n"


def label(document: Subject) -> str:
    source = document.source or ""
    whole_file = isinstance(document.id, str) and re.split(r"[/\\]", source)[-1] == document.id
    return source if whole_file else f"{source} [{document.id}]"


def printable(text: str) -> str:
    """An id or a file name must not be able to forge a line or steer the terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _grounds(result: Result, caveat: str | None) -> str:
    if result.log10_p is None:
        return result.reason
    parts = [f"p = {wording.p_value(result.log10_p)}", f"{result.tokens:,} tokens"]
    if result.hits is not None:
        parts.append(f"{result.hits:,} hits")
    if result.marked:
        spans = [f"{span.start}..{span.end}" for span in result.spans[:_SHOWN_SPANS]]
        more = len(result.spans) - len(spans)
        parts += [f"{result.match} match"] if result.match else []
        parts += [f"profile {result.profile}", f"key {result.key_id}"]
        parts += [f"characters {' '.join(spans)}" + (f" and {more} more" if more else "")] if spans else []
    undone = f" (undone: {', '.join(result.disguises)})" if result.disguises else ""
    return ", ".join(parts) + undone + (f"; {caveat}" if caveat else "")


def _csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_inert, cells))
    return line.getvalue()


def _inert(cell: Any) -> Any:
    """An apostrophe makes a spreadsheet read what follows as text."""
    if not isinstance(cell, str) or _HARMLESS.fullmatch(cell):
        return cell
    return _FORMULA.sub(r"\1'", cell.replace("\0", "\N{REPLACEMENT CHARACTER}"))
