"""Tell what kind of file this is, and hand it to its reader."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import IO

from pasa.documents import delimited, encoding, limits, records, tables
from pasa.documents.document import Document
from pasa.documents.markup import html_text
from pasa.errors import PasaError, UnreadableError, first_line

_SUFFIXES = {
    "text": ".txt .text .md .markdown .rst",
    "jsonl": ".jsonl .ndjson",
    "json": ".json",
    "csv": ".csv .tsv .tab",
    "html": ".html .htm .xhtml",
    "mail": ".eml .mbox .mht .mhtml",
}
_KINDS = {suffix: kind for kind, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Office file: save it as plain DOCX, XLSX or EML",
    rb"\{\\rtf": "an RTF file: save it as DOCX or text",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|RIFF....WEBP": "a picture: run OCR on it first",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "a compressed file: unpack it first",
    rb"PAR1\x15": "a Parquet file: use `pasa scan`",
}
_ATTACHMENT_DEPTH = 5


def read_stream(
    stream: IO[bytes], source: str, text_column: str | None, depth: int = 0
) -> Iterator[Document]:
    """At least one document, so that no file goes unmentioned. `stream` must be able to seek."""

    def read() -> Iterator[Document]:
        kind = _kind(stream, source)
        stream.seek(0)
        rows = {"jsonl": records.read_lines, "json": records.read_json, "csv": delimited.read_csv}
        if kind in rows:
            return rows[kind](stream, source, text_column)
        return _read_whole(kind, limits.read_whole(stream), source, text_column, depth)

    empty = True
    for document in guarded(read, source):
        empty = False
        too_long = len(document.text) > limits.TEXT_CHARACTERS
        yield replace(document, text="", error=limits.TOO_LONG) if too_long else document
    if empty:
        yield Document(file_id(source), source, "")


def file_id(source: str) -> str:
    return PurePath(source).name or source


def guarded(read: Callable[[], Iterator[Document]], source: str, name: str = "") -> Iterator[Document]:
    """Turn a failure into a document, after those that were read before it."""
    try:
        yield from read()
        return
    except PasaError as error:
        cause = str(error)
    except OSError as error:
        cause = f"the file cannot be read: {error.strerror or first_line(error)}"
    except Exception as error:  # Parsers raise errors of every class on damaged files.
        cause = f"the file is damaged ({first_line(error)}): save it again"
    yield Document(name or file_id(source), source, "", cause)


def _kind(stream: IO[bytes], source: str) -> str:
    """A signature outranks the file's name, and the name outranks a guess from the text."""
    head, suffix = stream.read(4096), PurePath(source).suffix.lower()
    if head.lstrip().startswith(b"%PDF-") or (suffix == ".pdf" and b"%PDF-" in head):
        return "pdf"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    for signature, what in _REFUSED.items():
        if re.match(signature, head, re.DOTALL):
            raise UnreadableError(f"this is {what}")
    if suffix in (".pdf", ".docx", ".xlsx"):
        raise UnreadableError(f"the content is not {suffix[1:].upper()}: get the file again, or rename it")
    return _KINDS.get(suffix) or _guess(encoding.decode(head))


def _guess(head: str) -> str:
    from pasa.documents.mail import looks_like_mail

    if records.starts_with_record(head):
        return "json" if head.lstrip().startswith("[") else "jsonl"
    if re.match(r"\s*(<\?xml[^>]*>\s*)?<(!doctype html|html)", head, re.IGNORECASE):
        return "html"
    if re.match(r'(?i)"?id"?[,;\t]([^\n]{0,200}[,;\t])?"?text"?[,;\t\n]', head):
        return "csv"
    return "mail" if looks_like_mail(head) else "text"


def _read_whole(kind: str, content: bytes, source: str, column: str | None, depth: int) -> Iterator[Document]:
    if kind == "zip":
        yield from _read_office(content, source, column)
    elif kind == "mail":
        yield from _read_mail(content, source, column, depth)
    elif kind == "pdf":
        from pasa.documents.isolation import parse_apart

        text, caveat = parse_apart("PDF", content)
        yield Document(file_id(source), source, text, caveat=caveat)
    else:
        yield Document(file_id(source), source, (html_text if kind == "html" else encoding.decode)(content))


def _read_office(content: bytes, source: str, text_column: str | None) -> Iterator[Document]:
    from pasa.documents import archive, isolation, word

    members = archive.open_archive(content)
    if word.is_word(members):
        yield Document(file_id(source), source, word.word_text(members))
        return
    if "xl/workbook.xml" not in members.namelist():
        raise UnreadableError("this archive is neither DOCX nor XLSX: unpack it, or save it as one of those")
    sheets = {
        name: [tables.Row(*row) for row in rows] for name, rows in isolation.parse_apart("XLSX", content)
    }
    # A cover sheet or a list of codes is passed over, provided that another sheet has texts.
    chosen = [name for name, rows in sheets.items() if tables.holds_texts(rows, text_column)]
    for name in chosen or sheets:
        place = f"{source}#{name}" if len(chosen) > 1 else source
        yield from guarded(partial(tables.read_rows, sheets[name], place, text_column), place)


def _read_mail(content: bytes, source: str, text_column: str | None, depth: int) -> Iterator[Document]:
    from pasa.documents import mail

    def read_attachment(attached: bytes, name: str) -> Iterator[Document]:
        return read_stream(io.BytesIO(attached), name, text_column, depth + 1)

    if depth > _ATTACHMENT_DEPTH:
        raise UnreadableError(
            f"attachments are nested more than {_ATTACHMENT_DEPTH} deep: save them as files"
        )
    messages = mail.split_mailbox(content) if content.startswith(b"From ") else [content]
    for number, message in enumerate(messages, 1):
        name = file_id(source) + (f"#{number}" if len(messages) > 1 else "")
        yield from guarded(partial(mail.read_message, message, name, source, read_attachment), source, name)
