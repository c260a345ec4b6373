"""From rows of cells to documents, for CSV and spreadsheets alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from pasa.documents import columns, headings
from pasa.documents.document import Document
from pasa.documents.entry import file_id
from pasa.documents.headings import Head, Row
from pasa.documents.selection import Selection
from pasa.errors import UnreadableError

SAMPLE_ROWS = 40
_PHRASE_WORDS = 3
# In a chat, `role` says who speaks. In a table it is more often a job title.
_AUTHOR_HEADINGS = tuple(name for name in columns.AUTHOR_NAMES if name != "role")


def read_rows(
    rows: Iterable[Row], source: str, selection: Selection, delimiter: str | None = None
) -> Iterator[Document]:
    """`delimiter` is given where one may have split a cell that should have been quoted."""
    rows = (row for row in rows if row.error or (row.filled and not _is_fence(row)))
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        return
    head = headings.divide(sample, selection.text_columns)
    table = _Table(head, source, selection, delimiter)
    repeated = [row.cells for row in head.headings]
    # Rows give no item until some column has shown text.
    waiting = 0
    for row in chain(head.body, rows):
        if row.cells not in repeated:
            documents = list(table.documents(row))
            waiting += not documents
            if documents and waiting:
                documents[0] = replace(
                    documents[0], skipped=(*documents[0].skipped, f"{waiting:,} rows above, with no prose")
                )
                waiting = 0
            yield from documents
    if not table.texts:
        raise table.not_found(())
    if not head.body and table.unread:
        yield Document(file_id(source), source, "", skipped=table.unread)


class _Table:
    """Which column is which. `texts` grows when a later row shows prose in a new column."""

    def __init__(self, head: Head, source: str, selection: Selection, delimiter: str | None) -> None:
        self._source, self._delimiter, self._body = source, delimiter, head.body
        self._width = max((len(row.cells) for row in head.headings or head.body if not row.error), default=1)
        if delimiter and not head.headings and _is_one_text_to_a_line(head.body):
            self._width = 1
        self._names = head.names()
        self.unread = tuple(
            f"{what} in row {row.number}"
            for what, rows in (("the title", head.titles), ("the headings", head.headings))
            for row in rows
            if row.has_prose or (row.filled > 1 and row is not head.headings[0])
        )
        short = [names[0] if names else "" for names in self._names]
        self._id = self._id_place(short, selection.id_column)
        self._prompt = next(iter(columns.find(short, "prompt")), None)
        self._author = next(iter(columns.first_of(short, _AUTHOR_HEADINGS)), None)
        self._sent = next(iter(columns.first_of(short, columns.TIME_NAMES)), None)
        self._group = next(iter(self._find(selection.group_by)), None) if selection.group_by else None
        if self._group is None and selection.group_by and columns.means_author(selection.group_by):
            self._group = self._author
        named = [place for name in selection.text_columns for place in self._find(name)]
        if selection.text_columns and not named:
            raise self.not_found(selection.text_columns)
        named = named or [place for place, name in enumerate(short) if name == "text"]
        self._fixed = bool(named)
        self._usual = [
            place
            for place, names in enumerate(self._names)
            if columns.TEXT_NAMES.intersection(map(columns.canonical, names))
        ]
        self.texts = list(dict.fromkeys(named)) or self._guess_texts()
        self._others = {place for row in head.body for place in self._prose_places(row)}

    def documents(self, row: Row) -> Iterator[Document]:
        own_id = row.cell(self._id).strip()
        name, label = own_id or row.line or row.number, f"row {row.number}"
        if own_id and self._id is not None:
            label = f"{self._name(self._id)} {columns.shown(own_id)}, {label}"
        row = self._mended(row)
        if row.error:
            yield Document(name, self._source, "", f"row {row.number}: {row.error}", label=label)
            return
        prose = self._prose_places(row)
        if not self._fixed:
            self.texts = sorted({*self.texts, *self._text_places(row)})
        others = sorted(self._others.union(prose).difference(self.texts))
        skipped = self.unread + columns.abridged(map(self._part, others))
        for place in [place for place in self.texts if row.cell(place).strip()] or self.texts[:1]:
            is_own = columns.is_by_author(self._name(place), len({*self.texts, *self._usual, *others}))
            yield Document(
                name,
                self._source,
                row.cell(place),
                prompt=row.cell(self._prompt) or None,
                label=label,
                part=self._part(place),
                skipped=skipped,
                author=(row.cell(self._author).strip() or None) if is_own else None,
                sent=(row.cell(self._sent).strip() or None) if is_own else None,
                column=self._name(place),
                group=row.cell(self._group).strip() or None,
            )

    def not_found(self, wanted: Sequence[str], option: str = "--text-column") -> UnreadableError:
        return columns.not_found("column", wanted, map(self._name, range(self._width)), option)

    def _mended(self, row: Row) -> Row:
        """A row with too many cells can be put right only if its text comes last."""
        if not self._delimiter or row.error or not any(cell.strip() for cell in row.cells[self._width :]):
            return row
        last = self._width - 1
        if self.texts == [last]:
            return replace(row, cells=[*row.cells[:last], self._delimiter.join(row.cells[last:])])
        return replace(
            row, error=f"it has {len(row.cells)} cells under {self._width} headings: put the text in quotes"
        )

    def _guess_texts(self) -> list[int]:
        """Every column that holds sentences. Failing that, those with a usual name, or with phrases."""
        if self._width == 1:
            return [0]
        places = [place for place in range(self._width) if place != self._prompt]
        rest = [place for place in places if place not in (self._id, self._author, self._sent)]

        def with_words(among: Iterable[int], count: int) -> list[int]:
            return [
                place
                for place in among
                if any(columns.has_words(row.cell(place), count) for row in self._body)
            ]

        sentences = {place for row in self._body for place in self._text_places(row)}
        return (
            sorted(sentences.union(with_words(rest, columns.SENTENCE_WORDS)))
            or self._usual
            or with_words([] if self._prompt is None else [self._prompt], 1)
            or with_words(rest, _PHRASE_WORDS)
        )

    def _text_places(self, row: Row) -> list[int]:
        prose = [place for place in self._prose_places(row) if place != self._prompt]
        return prose + [
            place
            for place in self._usual
            if any(columns.reads_as_text(name, row.cell(place)) for name in self._names[place])
        ]

    def _id_place(self, names: Sequence[str], wanted: str | None) -> int | None:
        if wanted is not None:
            if not (places := self._find(wanted)):
                raise self.not_found([wanted], "--id-column")
            return places[0]
        # Of `product_id` and `review_id`, the row's own repeats least.
        return max(
            columns.id_places(names),
            key=lambda place: len({row.cell(place) for row in self._body}),
            default=None,
        )

    def _find(self, wanted: str) -> list[int]:
        """By any of a column's headings, by its name as results show it, or by its letter."""
        aliases = [
            (place, name)
            for place in range(self._width)
            for name in (*self._names_of(place), self._name(place))
        ]
        places = [aliases[index][0] for index in columns.find([name for _, name in aliases], wanted)]
        return list(dict.fromkeys(places)) or [
            place for place in range(self._width) if _letters(place) == wanted
        ]

    def _prose_places(self, row: Row) -> list[int]:
        cells = row.cells[: self._width] if self._delimiter else row.cells
        return [place for place, cell in enumerate(cells) if columns.is_prose(cell)]

    def _names_of(self, place: int) -> tuple[str, ...]:
        return self._names[place] if place < len(self._names) else ()

    def _name(self, place: int) -> str:
        return columns.shown(" / ".join(self._names_of(place))) or _letters(place)

    def _part(self, place: int) -> str:
        if not (names := self._names_of(place)):
            return f"column {_letters(place)}"
        is_repeated = self._names.count(names) > 1 or self._name(place).endswith("…")
        return f"column {self._name(place)!r}" + f" ({_letters(place)})" * is_repeated


def _letters(place: int) -> str:
    """A column as a spreadsheet names it."""
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _is_fence(row: Row) -> bool:
    """A table copied from a chat keeps the ends of its Markdown code block."""
    return len(row.cells) == 1 and row.cells[0].strip() in ("```", "```csv", "```tsv")


def _is_one_text_to_a_line(rows: Sequence[Row]) -> bool:
    split = [headings.is_split_sentence(row) for row in rows]
    return all(split) or (any(split) and len({len(row.cells) for row in rows}) > 1)
