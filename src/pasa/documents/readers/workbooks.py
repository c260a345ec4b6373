"""XLSX, XLS and ODS: every sheet, hidden or not, with the saved value of each formula."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pasa.documents import tables
from pasa.documents.document import Document
from pasa.documents.entry import Entry, guarded
from pasa.documents.headings import Row
from pasa.documents.readers.opendocument import require_unlocked
from pasa.documents.readers.package import Package
from pasa.errors import UnreadableError

_SHEET_ROWS = 1 << 20
_XLSX_EXTRAS = {
    "comments": r"xl/(comments/?|threadedComments/).*xml",
    "text boxes, charts and pictures": r"xl/(drawings/drawing.*xml|media/.*)",
    "embedded files": r"xl/embeddings/.*",
}
_ODS_EXTRAS = {"comments": b":annotation", "text boxes, charts and pictures": b"<draw:"}

Sheets = Mapping[str, Iterable[Sequence[object]]]


def read_xlsx(entry: Entry) -> Iterator[Document]:
    import openpyxl
    from openpyxl.utils.escape import unescape

    package = Package(entry)
    book = openpyxl.load_workbook(
        io.BytesIO(package.content), read_only=True, data_only=True, keep_links=False
    )

    def rows(sheet: Any) -> Iterator[list[object]]:
        # The stored dimensions are often wrong, and rows outside them would be dropped.
        sheet.reset_dimensions()
        for values in sheet.iter_rows(values_only=True):
            yield [unescape(value) if isinstance(value, str) else value for value in values]

    extras = [what for what, pattern in _XLSX_EXTRAS.items() if package.find(pattern)]
    return _read(entry, {sheet.title: rows(sheet) for sheet in book.worksheets}, extras)


def read_ods(entry: Entry) -> Iterator[Document]:
    package = Package(entry)
    require_unlocked(package)
    markup = package.read("content.xml")
    return _read(
        entry, _sheets(package.content), [what for what, sign in _ODS_EXTRAS.items() if sign in markup]
    )


def read_xls(entry: Entry) -> Iterator[Document]:
    return _read(entry, _sheets(entry.content()), ["any comments, text boxes and pictures"])


def _sheets(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, PasswordError

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except PasswordError:
        raise UnreadableError("the workbook needs a password: save a copy without one") from None
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}


def _read(entry: Entry, sheets: Sheets, extras: Sequence[str]) -> Iterator[Document]:
    found = {name: rows for name, values in sheets.items() if (rows := _rows(entry, values))}

    def read(name: str, source: str) -> Iterator[Document]:
        return guarded(partial(tables.read_rows, found[name], source, entry.selection), source)

    # A cover sheet or a list of codes is passed over, provided that another sheet has texts.
    chosen = [name for name in found if any(not document.error for document in read(name, entry.source))]
    skipped = (*(f"sheet {name!r}" for name in found if chosen and name not in chosen), *extras)
    for name in chosen or found:
        for document in read(name, f"{entry.source}#{name}" if len(chosen or found) > 1 else entry.source):
            part = f"sheet {name!r}" + (f", {document.part}" if document.part else "")
            yield replace(document, part=part, skipped=document.skipped + skipped)


def _rows(entry: Entry, sheet: Iterable[Sequence[object]]) -> list[Row]:
    rows = []
    for number, values in enumerate(sheet, 1):
        if number > _SHEET_ROWS:
            raise UnreadableError("the workbook has too many rows: save it as CSV")
        cells = [_cell_text(value) for value in values]
        # One shared string can stand in any number of cells.
        entry.budget.inflate(sum(map(len, cells)) + len(cells))
        if any(cells):
            rows.append(Row(number, cells))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).replace("\r\n", "\n")
