"""CSV and TSV."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

from pasa.documents import encoding, limits, tables
from pasa.documents.document import Document
from pasa.documents.tables import Row
from pasa.errors import UnreadableError

_SAMPLE_CHARACTERS = 1 << 18
_REREAD_LINES = 1_000_000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def read_csv(stream: IO[bytes], source: str, text_column: str | None) -> Iterator[Document]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.TEXT_CHARACTERS))
    lines = encoding.lines(stream)
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line or "")
        if size > _SAMPLE_CHARACTERS:
            break
    if head and (hint := _EXCEL_HINT.fullmatch(head[0] or "")):
        delimiter, head[0] = hint[1], "\n"
    else:
        choices = "\t,;|" if source.lower().endswith((".tsv", ".tab")) else ",;\t|"
        delimiter = max(choices, key=lambda choice: _fit(head, choice, text_column))
    rows = _rows(chain(head, lines), delimiter, _is_padded(head, delimiter))
    yield from tables.read_rows(rows, source, text_column, delimiter)


def _sample(head: list[str | None], delimiter: str) -> list[Row]:
    return list(islice((row for row in _rows(head, delimiter) if row.filled), tables.SAMPLE_ROWS))


def _is_padded(head: list[str | None], delimiter: str) -> bool:
    """Whether the headings have a space after each delimiter. Otherwise such a space is part of the text."""
    header = tables.named_header(_sample(head, delimiter), None)
    return header is not None and header.filled > 1 and all(cell[:1] == " " for cell in header.cells[1:])


def _fit(head: list[str | None], delimiter: str, text_column: str | None) -> tuple[int, float]:
    """How well a delimiter explains the first rows: by a heading it reveals, or by rows of equal width."""
    sample = _sample(head, delimiter)
    if header := tables.named_header(sample, text_column):
        return header.filled, sum(not row.error for row in sample) / len(sample)
    widths = Counter(len(row.cells) for row in sample if len(row.cells) > 1 and not row.error)
    return 0, max(widths.values(), default=0) / max(len(sample), 1)


def _rows(lines: Iterable[str | None], delimiter: str, padded: bool = False) -> Iterator[Row]:
    """A stray quote spoils its own row only: the lines that it swallowed are read again."""
    fresh = enumerate(lines, 1)
    again: deque[tuple[int, str | None]] = deque()
    taken: list[tuple[int, str | None]] = []

    def feed() -> Iterator[str]:
        while entry := (again.popleft() if again else next(fresh, None)):
            taken.append(entry)
            if entry[1] is None:
                raise csv.Error
            yield entry[1].replace("\x1a", "")

    reread = 0
    while True:
        try:
            for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=padded, strict=True):
                yield Row(taken[0][0], cells)
                taken.clear()
            return
        except csv.Error:
            yield _salvage(*taken[0], delimiter, padded)
            again.extendleft(reversed(taken[1:]))
            reread += len(taken) - 1
            taken.clear()
        if reread > _REREAD_LINES:
            raise UnreadableError("too many quotes are left open to tell the rows apart: export it again")


def _salvage(number: int, line: str | None, delimiter: str, padded: bool) -> Row:
    if line is None:
        return Row(number, [], limits.TOO_LONG)
    if delimiter == "\t":
        # Many programs write TSV with no quoting at all.
        return Row(number, line.rstrip("\n").split("\t"))
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=padded))
    if line.count('"') % 2:
        return Row(number, cells, "a quote is not closed: double each quote inside a cell")
    return Row(number, cells)
