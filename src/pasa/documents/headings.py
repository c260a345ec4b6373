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
_LONGEST_HEADING, _LONGEST_QUESTION = 1000, 300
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


def is_recognised(row: Row, wanted: Sequence[str]) -> bool:
    """Whether a row has a name that the user gave, or a usual one."""
    return _is_wanted(row, wanted) or _known(row) > 0


def is_split_sentence(row: Row) -> bool:
    return (
        len(row.cells) > 1
        and row.cells[1][:1] == " "
        and len(" ".join(row.cells).split()) > 3 * len(row.cells)
    )


def _first_heading(sample: Sequence[Row], wanted: Sequence[str]) -> int | None:
    """The best row above the data. Below that, a cell that says "text" or "answer" is only a value."""
    widest = max(row.filled for row in sample)
    best: int | None = None
    for place, row in enumerate(sample):
        is_title = row.filled == 1 < widest
        is_sentence = is_split_sentence(row) and _known(row) < 2
        if row.error or is_sentence or (row.has_prose and not _asks(row, sample[place + 1 :])):
            # A description may stand above the headings.
            if place and not (is_title and best is None):
                break
        elif best is not None:
            best = place if _outranks(row, sample[best], wanted) else best
        elif _is_wanted(row, wanted) or (not place and _known(row)):
            best = place
        # After a first row of data, only names that cannot be values make headings.
        elif sample[0].filled >= row.filled and sample[0].has_prose and place:
            best = place if _known(row) == row.filled and _names_text(row) else None
        elif _known(row) > _has_values(row) or not (is_title or _has_values(row)):
            best = place
    return best


def _outranks(row: Row, earlier: Row, wanted: Sequence[str]) -> bool:
    """Whether the earlier row is only a title. In doubt it is not, as the rows between them would be lost."""
    if _is_wanted(row, wanted) != _is_wanted(earlier, wanted):
        return _is_wanted(row, wanted)
    if _has_values(row):
        return False
    if _names_text(earlier):
        is_lone_word = earlier.filled == 1 and bool(earlier.cell(0).strip())
        return row.filled > earlier.filled and _known(row) >= 2 - is_lone_word
    if row.filled > earlier.filled:
        return not row.has_prose or _known(earlier) < 2
    return not row.has_prose and not _known(earlier) and _known(row) == row.filled == earlier.filled


def _asks(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row with long cells is still the headings of a form."""
    if any(len(cell) > _LONGEST_HEADING or _is_value(cell) for cell in row.cells):
        return False
    long = [cell.strip() for cell in row.cells if columns.is_prose(cell)]
    if not below or any(len(cell) > _LONGEST_QUESTION for cell in long):
        return bool(below) and _contrast(row, below) > 0 and _known(row) > 0
    # A word such as "user" that comes again further down is a value.
    known = any(
        columns.is_known(cell) and all(other.cell(place) != cell for other in below)
        for place, cell in enumerate(row.cells)
    )
    return known or all(cell.rstrip(" *").endswith(("?", ":")) for cell in long) or _contrast(row, below) > 0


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
    """How many of its cells are words, short of prose, that stand over numbers or dates."""
    cells = (row.cell(place).strip() for place in _value_places(below))
    return sum(cell.casefold() not in _NO_VALUE and not columns.is_prose(cell) for cell in cells)


def _value_places(rows: Sequence[Row]) -> list[int]:
    # Qualtrics has a last row of headings in JSON.
    down = zip_longest(*(row.cells for row in rows if not row.cell(0).startswith("{")), fillvalue="")
    return [place for place, cells in enumerate(down) if 2 * sum(map(_is_value, cells)) > len(cells)]


def _is_wanted(row: Row, wanted: Sequence[str]) -> bool:
    return any(columns.find(row.cells, name) for name in wanted)


def _names_text(row: Row) -> bool:
    return any(columns.canonical(cell) in columns.TEXT_NAMES for cell in row.cells)


def _has_values(row: Row) -> bool:
    return any(map(_is_value, row.cells))


def _known(row: Row) -> int:
    return sum(map(columns.is_known, row.cells))


def _is_value(cell: str) -> bool:
    return len(cell) < 100 and _VALUE.fullmatch(cell.strip()) is not None
