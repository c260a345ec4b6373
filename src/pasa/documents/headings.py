"""Find the headings of a table among its first rows: under any title, and over one row or several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from pasa.documents import columns

# A number, date, time or address: what a heading seldom is.
_VALUE = re.compile(r"[-+$€£]?\d[\d\s.,:/+%TZ-]{0,40}(?i:[ap]m)?(\s*[A-Z]{3}\S{0,6})?|[^\s@]+@[^\s@]+\.\w+")
_NO_VALUE = frozenset({"", "-", "?", "n/a", "na", "nan", "none", "null", "unknown", "anonymous"})
# A form's heading is its whole question.
_LONGEST_HEADING = 1000
_MOST_HEADING_ROWS = 3


@dataclass(frozen=True)
class Row:
    """`number` is the row as a spreadsheet counts it. `line` is where it starts in a text file."""

    number: int
    cells: list[str]
    error: str | None = None
    line: int | None = None

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell and not cell.isspace())

    @property
    def has_prose(self) -> bool:
        return any(map(columns.is_prose, self.cells))

    def cell(self, place: int | None) -> str:
        return self.cells[place] if place is not None and place < len(self.cells) else ""


@dataclass(frozen=True)
class Head:
    """A table's first rows, divided. A table may have no headings."""

    titles: Sequence[Row]
    headings: Sequence[Row]
    body: Sequence[Row]

    def names(self) -> list[tuple[str, ...]]:
        """Each column's headings from the top down. A merged heading stands over the columns to its right."""
        found: list[tuple[str, ...]] = []
        merged = ""
        for top, *rest in zip_longest(*(row.cells for row in self.headings), fillvalue=""):
            below = [cell.strip() for cell in rest if cell.strip() and not cell.startswith("{")]
            merged = top.strip() or (merged if below else "")
            found.append(tuple(dict.fromkeys(filter(None, (merged, *below)))))
        return found


def divide(sample: Sequence[Row], wanted: Sequence[str] = ()) -> Head:
    """`wanted` are the names that the user gave."""
    start = _first_heading(sample, wanted)
    if start is None:
        return Head([], [], sample)
    end = start + 1
    while end < min(len(sample), start + _MOST_HEADING_ROWS) and _continues(
        sample[end - 1], sample[end], sample[end + 1 :]
    ):
        end += 1
    return Head(sample[:start], sample[start:end], sample[end:])


def names_text(row: Row, wanted: Sequence[str]) -> bool:
    if wanted:
        return any(columns.find(row.cells, name) for name in wanted)
    return any(columns.canonical(cell) in columns.TEXT_NAMES for cell in row.cells)


def is_split_sentence(row: Row) -> bool:
    return (
        len(row.cells) > 1
        and row.cells[1][:1] == " "
        and len(" ".join(row.cells).split()) > 3 * len(row.cells)
    )


def _first_heading(sample: Sequence[Row], wanted: Sequence[str]) -> int | None:
    """The best row above the data. Below that, a cell that says "text" or "answer" is only a value."""
    widest = max(row.filled for row in sample)
    ranks: dict[int, tuple[bool, bool, bool, int]] = {}
    for place, row in enumerate(sample):
        named, known = names_text(row, wanted), _known(row)
        is_title = row.filled == 1 < widest
        if row.error or is_split_sentence(row) or (row.has_prose and not _asks(row, sample[place + 1 :])):
            # A description may stand above the headings.
            if place and not (is_title and not ranks):
                break
            continue
        has_values = any(map(_is_value, row.cells))
        if (
            named
            or known
            or not (has_values or is_title or (place and not ranks and sample[0].filled >= row.filled))
        ):
            is_text = not has_values and bool(columns.find(row.cells, "text")) and not is_title
            ranks[place] = (named and bool(wanted), is_text, not has_values, row.filled + 2 * min(known, 2))
    return max(ranks, key=ranks.__getitem__, default=None)


def _asks(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row with long cells is still the headings of a form."""
    if any(len(cell) > _LONGEST_HEADING or _is_value(cell) for cell in row.cells):
        return False
    long = [cell.strip() for cell in row.cells if columns.is_prose(cell)]
    questions = all(cell.rstrip(" *").endswith(("?", ":")) for cell in long)
    return bool(below) and (questions or _contrast(row, below) > 0 or _known(row) > 0)


def _continues(above: Row, row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is more headings. It takes two signs, since a row of data must not be lost."""
    if row.error or not below or any(len(cell) > _LONGEST_HEADING or _is_value(cell) for cell in row.cells):
        return False
    contrast = _contrast(row, below)
    if row.has_prose:
        return contrast >= 2 or (contrast == 1 and _known(row) > 0)
    under_merged = any(
        cell.strip() and not above.cell(place).strip() for place, cell in enumerate(row.cells) if place
    )
    blank = any(not row.cell(place).strip() for place in _value_places(below))
    over_prose = [place for place, cell in enumerate(below[0].cells) if columns.is_prose(cell)]
    terse = bool(over_prose) and all(re.fullmatch(r"[^.!]{1,40}", row.cell(place)) for place in over_prose)
    known = _known(row) + any("response" in cell.casefold() for cell in row.cells)
    return contrast + under_merged + known + (blank or (terse and contrast > 0)) >= 2


def _contrast(row: Row, below: Sequence[Row]) -> int:
    """How many of its cells are words that stand over numbers or dates."""
    return sum(row.cell(place).strip().casefold() not in _NO_VALUE for place in _value_places(below))


def _value_places(rows: Sequence[Row]) -> list[int]:
    down = zip_longest(*(row.cells for row in rows), fillvalue="")
    return [place for place, cells in enumerate(down) if 2 * sum(map(_is_value, cells)) >= len(cells)]


def _known(row: Row) -> int:
    return sum(map(columns.is_known, row.cells))


def _is_value(cell: str) -> bool:
    return len(cell) < 100 and _VALUE.fullmatch(cell.strip()) is not None
