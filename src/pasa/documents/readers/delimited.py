"""CSV and TSV."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, islice

from pasa.documents import encoding, headings, limits, tables
from pasa.documents.document import Document
from pasa.documents.encoding import LongLine
from pasa.documents.entry import Entry
from pasa.documents.headings import Row
from pasa.errors import UnreadableError

_SAMPLE_CHARACTERS = 1 << 18
_REREAD_LINES, _RESTARTS = 1_000_000, 10
_STRAY = re.compile(r"[,;\t|]")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)

Line = str | LongLine


def read(entry: Entry) -> Iterator[Document]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.TEXT_CHARACTERS))
    wanted = entry.selection.text_columns
    head, size = [], 0
    for line in encoding.lines(entry.stream):
        head.append(line)
        size += len(line) if isinstance(line, str) else _SAMPLE_CHARACTERS
        if size > _SAMPLE_CHARACTERS:
            break
    if hint := head and isinstance(head[0], str) and _EXCEL_HINT.fullmatch(head[0]):
        delimiter, head[0] = hint[1], "\n"
    else:
        choices = "\t,;|" if entry.name.lower().endswith((".tsv", ".tab")) else ",;\t|"
        delimiter = max(choices, key=lambda choice: _fit(head, choice, wanted))
    rows = _rows(partial(encoding.lines, entry.stream), delimiter, _is_padded(head, delimiter))
    if hint:
        # A spreadsheet does not show that line.
        rows = (replace(row, number=row.number - 1) for row in islice(rows, 1, None))
    return tables.read_rows(rows, entry.source, entry.selection, delimiter)


def _sample(head: Sequence[Line], delimiter: str, padded: bool = False) -> list[Row]:
    return list(
        islice(
            (row for row in _rows(partial(iter, head), delimiter, padded) if row.filled), tables.SAMPLE_ROWS
        )
    )


def _named_header(sample: Sequence[Row], wanted: Sequence[str]) -> Row | None:
    rows = headings.divide(sample, wanted).headings if sample else []
    return next((row for row in rows if headings.is_recognised(row, wanted)), None)


def _is_padded(head: Sequence[Line], delimiter: str) -> bool:
    """Whether the headings have a space after each delimiter. Otherwise such a space is part of the text."""
    header = _named_header(_sample(head, delimiter, padded=True), ())
    if header is None or header.filled < 2:
        return False
    line = str(head[(header.line or 1) - 1])
    return (
        line.count(f"{delimiter} ") >= len(header.cells) - 1
        and re.search(rf"{re.escape(delimiter)}\S", line) is None
    )


def _fit(head: Sequence[Line], delimiter: str, wanted: Sequence[str]) -> tuple[int, float]:
    """How well a delimiter explains the first rows: by a heading it reveals, or by rows of equal width."""
    sample = _sample(head, delimiter, _is_padded(head, delimiter))
    header = _named_header(sample, wanted)
    # Under the wrong delimiter, a piece of a sentence or a row with one filled cell may read like a heading.
    if header and not any(
        _STRAY.search(cell) for cell in header.cells if len(header.cells) == 1 or "\t" in cell
    ):
        return header.filled, sum(not row.error for row in sample) / len(sample)
    split = [row for row in sample if len(row.cells) > 1 and not row.error]
    # A mark that is followed by a space is more likely part of a sentence.
    clean = sum(not any(cell[:1] == " " for cell in row.cells[1:]) for row in split)
    widths = Counter(len(row.cells) for row in split)
    return 0, (max(widths.values(), default=0) + clean) / max(len(sample), 1)


class _TooLong(Exception):
    """A row has passed the limit."""


class _Feed:
    """Numbered lines for the `csv` module. Those `taken` for the current row can be read again."""

    def __init__(self, open_lines: Callable[[], Iterator[Line]]) -> None:
        self._open_lines = open_lines
        self._fresh: Iterator[tuple[int, Line]] = enumerate(open_lines(), 1)
        self._again: deque[tuple[int, Line]] = deque()
        self._size = self._reread = self._restarts = 0
        self.taken: list[tuple[int, Line]] = []

    def __iter__(self) -> Iterator[str]:
        while entry := self._next():
            self.taken.append(entry)
            line = entry[1]
            if isinstance(line, LongLine) or self._size + len(line) > limits.TEXT_CHARACTERS:
                raise _TooLong
            self._size += len(line)
            yield line.replace("\x1a", "")

    def end_row(self) -> None:
        self.taken, self._size = [], 0

    def give_back(self) -> None:
        """The row ends with its first line after all."""
        self._again.extendleft(reversed(self.taken[1:]))
        self._reread += len(self.taken) - 1
        self._require_progress()

    def pass_long_row(self, delimiter: str) -> bool:
        """Go to the end of the row. If its quote never closes properly, go back and return False."""
        first, line = self.taken[0][0], self.taken[-1][1]
        quoted = len(self.taken) > 1
        while True:
            if isinstance(line, LongLine):
                quoted ^= bool(line.quotes % 2)
            else:
                _, quote, after = line.replace('""', "").partition('"')
                if quoted and quote and after[:1] not in ("", "\n", delimiter):
                    break
                quoted ^= bool(line.count('"') % 2)
            if not quoted:
                return True
            if (entry := self._next()) is None:
                break
            line = entry[1]
        self._restarts += 1
        self._require_progress()
        self._again.clear()
        self._fresh = islice(enumerate(self._open_lines(), 1), first, None)
        return False

    def _next(self) -> tuple[int, Line] | None:
        return self._again.popleft() if self._again else next(self._fresh, None)

    def _require_progress(self) -> None:
        if self._reread > _REREAD_LINES or self._restarts > _RESTARTS:
            raise UnreadableError("too many quotes are left open to tell the rows apart: export it again")


def _rows(open_lines: Callable[[], Iterator[Line]], delimiter: str, padded: bool = False) -> Iterator[Row]:
    """A stray quote spoils its own row only: the lines that it swallowed are read again."""
    feed, numbers = _Feed(open_lines), count(1)
    while True:
        try:
            for cells in csv.reader(feed, delimiter=delimiter, skipinitialspace=padded, strict=True):
                yield Row(next(numbers), cells, line=feed.taken[0][0])
                feed.end_row()
            return
        except csv.Error:
            too_long = False
            feed.give_back()
        except _TooLong:
            too_long = feed.pass_long_row(delimiter)
        number, line = feed.taken[0]
        cells, error = _salvage(line, delimiter, padded)
        yield Row(next(numbers), cells, limits.TOO_LONG if too_long else error, number)
        feed.end_row()


def _salvage(line: Line, delimiter: str, padded: bool) -> tuple[list[str], str | None]:
    """The cells of one line alone, and what is wrong with it."""
    if isinstance(line, LongLine):
        return [], limits.TOO_LONG
    if delimiter == "\t":
        # Many programs write TSV with no quoting at all.
        return line.rstrip("\n").split("\t"), None
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=padded))
    return cells, "a quote is not closed: double each quote inside a cell" if line.count('"') % 2 else None
