"""From rows of cells to documents, for CSV, TSV and XLSX alike."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

from pasa.documents import columns
from pasa.documents.document import Document

SAMPLE_ROWS = 40
_NOTE_LENGTH = 300


@dataclass(frozen=True)
class Row:
    """`number` is the line or sheet row where it starts."""

    number: int
    cells: list[str]
    error: str | None = None

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell and not cell.isspace())

    def cell(self, place: int | None) -> str:
        return self.cells[place] if place is not None and place < len(self.cells) else ""


def named_header(sample: list[Row], text_column: str | None) -> Row | None:
    """The row that names the text column. A title may use the same word, so the fullest such row wins."""
    headers: list[Row] = []
    for row in sample:
        # Below the data's first row, a cell that says "text" or "answer" is only a value.
        is_data = row.filled > 1 and any(map(columns.is_prose, row.cells))
        if is_data and (headers or row is not sample[0]):
            break
        if columns.named_text(row.cells, text_column):
            headers.append(row)
    return max(headers, key=lambda row: row.filled, default=None)


def read_rows(
    rows: Iterable[Row], source: str, text_column: str | None, delimiter: str | None = None
) -> Iterator[Document]:
    """`delimiter` is given where one may have split a cell that should have been quoted."""
    rows = (row for row in rows if row.error or (row.filled and not _is_fence(row)))
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        return
    header, body = _split(sample, text_column)
    prose = [any(map(columns.is_prose, cells)) for cells in zip_longest(*(row.cells for row in body))]
    if (
        delimiter
        and not header
        and any(map(_is_split_sentence, body))
        and len({len(row.cells) for row in body}) > 1
    ):
        prose = [True]  # Not a table at all, but one unquoted text on each line.
    names = [name.strip() for name in header]
    names += [""] * (len(prose) - len(names))
    text = columns.choose(names, prose + [False] * len(names), text_column)
    name, prompt = (next(iter(columns.find(names, wanted)), None) for wanted in ("id", "prompt"))
    width = len(header) or max(len(prose), 1)
    for row in chain(body, rows):
        if row.cells == header:
            continue
        label = row.cell(name).strip() or row.number
        content, error = row.cell(text), row.error
        if delimiter and not error and any(cell.strip() for cell in row.cells[width:]):
            if text == width - 1:
                content = delimiter.join(row.cells[text:])
            else:
                error = f"it has {len(row.cells)} cells under {width} headings: put the text in quotes"
        if error:
            yield Document(label, source, "", f"row {row.number}: {error}")
        else:
            yield Document(label, source, content, prompt=row.cell(prompt) or None)


def _is_fence(row: Row) -> bool:
    """A table copied from a chat keeps the ends of its Markdown code block."""
    return len(row.cells) == 1 and row.cells[0].strip() in ("```", "```csv", "```tsv")


def _is_split_sentence(row: Row) -> bool:
    return (
        len(row.cells) > 1
        and row.cells[1][:1] == " "
        and len(" ".join(row.cells).split()) > 3 * len(row.cells)
    )


def _split(sample: list[Row], text_column: str | None) -> tuple[list[str], list[Row]]:
    """The headings, if there are any, and the rows below them."""
    header = named_header(sample, text_column)
    if header is None:
        widest = max(row.filled for row in sample)
        header = next(row for row in sample if row.filled >= min(widest, 2))
        if any(map(columns.is_prose, header.cells)) or _is_split_sentence(header):
            return [], sample
    return header.cells, sample[sample.index(header) + 1 :]


def holds_texts(rows: list[Row], text_column: str | None) -> bool:
    """Whether a sheet has a text column, or more prose than a note on a cover sheet."""
    sample = rows[:SAMPLE_ROWS]
    if named_header(sample, text_column):
        return True
    return text_column is None and any(len(cell) > _NOTE_LENGTH for row in sample for cell in row.cells)
