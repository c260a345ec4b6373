"""The child process of `isolation`: a file on standard input, JSON on standard output."""

import io
import json
import sys
from contextlib import suppress
from typing import Any

from pasa.documents import limits
from pasa.documents.isolation import TOO_COSTLY
from pasa.errors import UnreadableError, first_line

_SHEET_ROWS = 1 << 20
# A scanned page may still bear a typed stamp or page number.
_STAMP_LETTERS = 100


def pdf_text(content: bytes) -> tuple[str, str | None]:
    """The text layer, and a caveat if some pages are scans."""
    import pypdfium2

    try:
        document = pypdfium2.PdfDocument(content)
    except pypdfium2.PdfiumError as error:
        if "password" in str(error).lower():
            raise UnreadableError("the PDF needs a password: save a copy without one") from error
        raise
    pages, length, scans = [], 0, 0
    for page in document:
        pages.append(page.get_textpage().get_text_range())
        scans += sum(map(str.isalpha, pages[-1])) < _STAMP_LETTERS and _is_mostly_picture(page)
        page.close()
        length += len(pages[-1])
        if length > limits.TEXT_CHARACTERS:
            raise UnreadableError(limits.TOO_LONG)
    # PDFium puts a code of its own where it sees a hyphen at the end of a line.
    text = "\n".join(pages).replace("\r\n", "\n").replace("\ufffe", "-\n").replace("\x02", "-\n")
    if sum(map(str.isalpha, text[: limits.MB])) < min(5 * len(pages), 1000):
        raise UnreadableError("the PDF has no text layer, so it is probably a scan: run OCR on it first")
    caveat = f"pictures fill {scans} of {len(pages)} pages and were not read: if they hold text, run OCR"
    return text, caveat if scans else None


def _is_mostly_picture(page: Any) -> bool:
    from pypdfium2.raw import FPDF_PAGEOBJ_IMAGE

    boxes = (picture.get_bounds() for picture in page.get_objects([FPDF_PAGEOBJ_IMAGE]))
    covered = sum((right - left) * (top - bottom) for left, bottom, right, top in boxes)
    return covered > page.get_width() * page.get_height() / 3


def sheets(content: bytes) -> list[tuple[str, list[tuple[int, list[str]]]]]:
    """Each sheet's name and its numbered rows, with the saved value of each formula."""
    import openpyxl
    from openpyxl.utils.escape import unescape

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    found, size = [], 0
    for sheet in book.worksheets:
        # The stored dimensions are often wrong, and rows outside them would be dropped.
        sheet.reset_dimensions()
        rows = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [unescape(_cell_text(value)).replace("\r\n", "\n") for value in values]
            # One shared string can stand in any number of cells.
            size += sum(map(len, cells)) + len(cells)
            if size > limits.INFLATED_BYTES or number > _SHEET_ROWS:
                raise UnreadableError("the workbook inflates to too many cells: save it as CSV")
            if any(cells):
                rows.append((number, cells))
        found.append((sheet.title, rows))
    return found


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)


def main(kind: str) -> None:
    # Windows has no such limits, and macOS may refuse them.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (limits.PARSER_BYTES, limits.PARSER_BYTES))
    answer: dict[str, Any]
    try:
        answer = {"value": (pdf_text if kind == "PDF" else sheets)(sys.stdin.buffer.read())}
    except UnreadableError as error:
        answer = {"error": str(error)}
    except MemoryError:
        answer = {"error": TOO_COSTLY}
    except Exception as error:
        answer = {"error": f"the {kind} is damaged ({first_line(error)}): save it again"}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    main(sys.argv[1])
