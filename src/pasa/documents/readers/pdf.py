"""PDF: the text layer, form fields, typed notes, and by OCR whatever is only a picture."""

import ctypes
from collections import Counter
from collections.abc import Iterator
from statistics import median
from typing import Any

import pypdfium2
from pypdfium2 import raw

from pasa.documents import limits, ocr
from pasa.documents.contents import Contents, page_starts
from pasa.documents.document import Document
from pasa.documents.entry import Entry, Names
from pasa.errors import UnreadableError

# Shares of a page. Smaller pictures are logos and signatures.
_LEAST_PICTURE, _LARGE_PICTURE = 0.03, 1 / 3
# A scanned page may still bear a typed stamp or page number.
_STAMP_LETTERS = 100
# Text that was converted to outlines is drawn as many small shapes.
_OUTLINES = 20
_DOTS_PER_POINT, _MOST_DOTS = 300 / 72, 4200
_FORM_DEPTH = 15


def read(entry: Entry) -> Iterator[Document]:
    try:
        document = pypdfium2.PdfDocument(entry.content())
    except pypdfium2.PdfiumError as error:
        if "password" in str(error).lower():
            raise UnreadableError("the PDF needs a password: save a copy without one") from error
        raise
    document.init_forms()
    reading = _Reading(entry, document)
    pages, length = [], 0
    for page in document:
        pages.append(reading.page_text(page))
        page.close()
        length += len(pages[-1])
        if length > limits.TEXT_CHARACTERS:
            raise UnreadableError(limits.TOO_LONG)
    contents, names = reading.contents, Names()
    for number in range(document.count_attachments()):
        attachment = document.get_attachment(number)
        content = bytes(attachment.get_data())
        entry.budget.inflate(len(content))
        contents.embedded[names.unique(attachment.get_name())] = content
    others = list(contents.other_items(entry))
    text = "\n".join(pages)
    if sum(map(str.isalpha, text[: limits.MB])) < min(5 * len(pages), 1000):
        cause = next(iter(reading.unread), ocr.NO_TEXT)
        yield entry.document("", error=f"the PDF has no text layer, so it is probably a scan; {cause}")
    else:
        unread = (
            f"pictures fill {count} of {len(pages)} pages and were not read: {cause}"
            for cause, count in reading.unread.items()
        )
        yield entry.document(
            text,
            part=", ".join(reading.parts),
            skipped=tuple(dict.fromkeys(contents.skipped)),
            caveat="; ".join(dict.fromkeys([*unread, *contents.caveats])) or None,
            pages=page_starts(pages),
            ocr="pictures" in reading.parts,
        )
    yield from others


class _Reading:
    """`unread` counts the pages whose pictures gave no text, by cause."""

    def __init__(self, entry: Entry, document: Any) -> None:
        self._entry, self._document = entry, document
        self.contents = Contents()
        self.parts: dict[str, None] = {}
        self.unread: Counter[str] = Counter()
        self._fields: set[tuple[str, str]] = set()
        if document.get_formtype() in (raw.FORMTYPE_XFA_FULL, raw.FORMTYPE_XFA_FOREGROUND):
            self.contents.caveats.append("an XFA form was not read: print it to PDF")

    def page_text(self, page: Any) -> str:
        objects = list(page.get_objects(max_depth=_FORM_DEPTH))
        layer = _text_layer(page, objects)
        texts = {
            "text layer": layer,
            "form fields and typed notes": "\n".join(self._annotations(page)),
            "pictures": self._pictures(page, objects, layer),
        }
        texts = {part: text for part, text in texts.items() if text.strip()}
        self.parts.update(dict.fromkeys(texts))
        return "\n".join(texts.values()).replace("\r\n", "\n").replace("\r", "\n")

    def _annotations(self, page: Any) -> Iterator[str]:
        form = self._document.formenv
        for number in range(raw.FPDFPage_GetAnnotCount(page)):
            note = raw.FPDFPage_GetAnnot(page, number)
            kind = raw.FPDFAnnot_GetSubtype(note)
            if kind == raw.FPDF_ANNOT_WIDGET:
                if form and raw.FPDFAnnot_GetFormFieldType(form, note) == raw.FPDF_FORMFIELD_TEXTFIELD:
                    name = _string(raw.FPDFAnnot_GetFormFieldName, form, note)
                    value = _string(raw.FPDFAnnot_GetFormFieldValue, form, note)
                else:
                    name, value = "", "" if form else _string(raw.FPDFAnnot_GetStringValue, note, b"V")
                # One field may be shown in several places.
                if value and (name, value) not in self._fields:
                    self._fields.add((name, value))
                    yield value
            elif kind == raw.FPDF_ANNOT_FREETEXT:
                yield _string(raw.FPDFAnnot_GetStringValue, note, b"Contents")
            elif kind in (raw.FPDF_ANNOT_FILEATTACHMENT, raw.FPDF_ANNOT_STAMP):
                self.contents.skipped.append("stamps and files pinned to a page")
            elif kind != raw.FPDF_ANNOT_LINK:
                self.contents.asides["comments"].append(
                    _string(raw.FPDFAnnot_GetStringValue, note, b"Contents")
                )
            raw.FPDFPage_CloseAnnot(note)

    def _pictures(self, page: Any, objects: list[Any], layer: str) -> str:
        typed = [each for each in objects if each.type == raw.FPDF_PAGEOBJ_TEXT]
        share = sum(_area(each) for each in objects if each.type == raw.FPDF_PAGEOBJ_IMAGE)
        share /= max(page.get_width() * page.get_height(), 1)
        has_layer = sum(map(str.isalpha, layer)) >= _STAMP_LETTERS
        outlined = not has_layer and sum(each.type == raw.FPDF_PAGEOBJ_PATH for each in objects) >= _OUTLINES
        if share < _LEAST_PICTURE and not outlined:
            self.contents.skipped += ["small pictures"] * (share > 0)
            return ""
        hidden = sum(
            raw.FPDFTextObj_GetTextRenderMode(each) == raw.FPDF_TEXTRENDERMODE_INVISIBLE for each in typed
        )
        if has_layer and hidden > len(typed) / 2:
            self.contents.skipped.append("scans that already have a text layer")
            return ""
        # What is typed has been read, so only the rest is drawn.
        for each in typed:
            raw.FPDFTextObj_SetTextRenderMode(each, raw.FPDF_TEXTRENDERMODE_INVISIBLE)
        scale = min(_DOTS_PER_POINT, _MOST_DOTS / max(page.get_size()))
        try:
            if ocr.languages() is None:
                raise UnreadableError(ocr.MISSING)
            drawn = page.render(scale, grayscale=True, draw_annots=False, may_draw_forms=False)
            found = ocr.recognise(drawn.to_pil(), self._entry.budget)
        except UnreadableError as error:
            self.unread[str(error)] += 1
            return ""
        if found.doubtful:
            self.contents.caveats.append(ocr.DOUBTFUL)
        elif not found.text and share > _LARGE_PICTURE and not has_layer:
            self.unread[ocr.NO_TEXT] += 1
        elif not found.text:
            self.contents.skipped.append("pictures with no text that OCR could read")
        return found.text


def _text_layer(page: Any, objects: list[Any]) -> str:
    layer = page.get_textpage()
    text = layer.get_text_range()
    # Offsets in the text are those of PDFium's characters only if the two counts agree.
    if len(text) == layer.count_chars():
        text = _with_drop_caps(
            text,
            layer,
            [each.get_bounds() for each in objects if each.type == raw.FPDF_PAGEOBJ_TEXT and not each.level],
        )
    layer.close()
    # PDFium puts a code of its own where it sees a hyphen at the end of a line.
    return text.replace("\ufffe", "-\n").replace("\x02", "-\n")


def _with_drop_caps(text: str, layer: Any, boxes: list[tuple[float, float, float, float]]) -> str:
    """A drop cap stands on a later line than its word. It is moved before the letter at its top right."""
    usual = median([top - bottom for _, bottom, _, top in boxes] or [0])
    caps = [box for box in boxes if box[3] - box[1] > 1.6 * usual and box[2] - box[0] < 2 * (box[3] - box[1])]
    characters = list(text) if caps else []
    for left, bottom, right, top in caps:
        cap = layer.get_index((left + right) / 2, (bottom + top) / 2, 0, 0)
        word = layer.get_index(right + usual * 0.7, top - usual / 2, usual * 0.7, usual / 2)
        if cap is None or word is None or not (text[cap].isupper() and text[word].islower()):
            continue
        while word and word - 1 != cap and text[word - 1].isalpha():
            word -= 1
        if not word or not text[word - 1].isalpha() or word - 1 == cap:
            characters[cap], characters[word] = "", text[cap] + text[word]
    return "".join(characters) or text


def _area(picture: Any) -> float:
    """On the page, through any forms that it is drawn in."""
    left, bottom, right, top = picture.get_bounds()
    area = (right - left) * (top - bottom)
    while picture := picture.container:
        matrix = picture.get_matrix()
        area *= abs(matrix.a * matrix.d - matrix.b * matrix.c)
    return area


def _string(function: Any, *arguments: Any) -> str:
    """PDFium tells the length of a UTF-16 string in one call, and fills a buffer in another."""
    buffer = ctypes.create_string_buffer(size := function(*arguments, None, 0))
    function(*arguments, ctypes.cast(buffer, ctypes.POINTER(raw.FPDF_WCHAR)), size)
    return buffer.raw.decode("utf-16-le", "replace").rstrip("\0")
