"""Files for the benchmark of documents: a text in each format, and hostile files that must be refused."""

import html
import io
import textwrap
import zipfile
import zlib
from collections.abc import Callable, Iterator

_PAGE_LINES = 60


def _lines(text: str) -> list[str]:
    return [line for paragraph in text.split("\n") for line in textwrap.wrap(paragraph, 72) or [""]]


def _disguised(text: str) -> bytes:
    quoted = "\n".join("> " + line for line in _lines(text))
    return quoted.replace("o", "\u043e").replace("t", "t\u200b").encode()


def _html(text: str) -> bytes:
    return "".join(f"<p>{html.escape(line)}</p>\n" for line in text.split("\n")).encode()


def _docx(text: str) -> bytes:
    printable = (html.escape("".join(filter(str.isprintable, line))) for line in text.split("\n"))
    body = "".join(f"<p><r><t>{line}</t></r></p>" for line in printable)
    return _word_archive([f"<document><body>{body}</body></document>".encode()])


def _word_archive(pieces: list[bytes]) -> bytes:
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("word/document.xml", "w") as member,
    ):
        member.writelines(pieces)
    return stream.getvalue()


def _pdf(text: str) -> bytes:
    shown = [f"<{line.encode('cp1252', 'replace').hex()}> '" for line in _lines(text)]
    pages = (" ".join(shown[top : top + _PAGE_LINES]) for top in range(0, len(shown), _PAGE_LINES))
    return _pdf_file([zlib.compress(f"BT /F 10 Tf 12 TL 50 770 Td {page} ET".encode(), 1) for page in pages])


def _pdf_file(streams: list[bytes]) -> bytes:
    font = b"<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>>>>>"
    kids = b" ".join(b"%d 0 R" % (3 + 2 * page) for page in range(len(streams)))
    objects = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/MediaBox[0 0 612 792]/Resources%s/Count %d/Kids[%s]>>" % (font, len(streams), kids),
    ]
    for stream in streams:
        objects.append(b"<</Type/Page/Parent 2 0 R/Contents %d 0 R>>" % (len(objects) + 2))
        objects.append(b"<</Filter/FlateDecode/Length %d>>stream\n%s\nendstream" % (len(stream), stream))
    body = b"".join(b"%d 0 obj\n%s\nendobj\n" % entry for entry in enumerate(objects, 1))
    return b"%PDF-1.4\n" + body + b"trailer<</Root 1 0 R>>\n%%EOF\n"


# Each kind of file has a name, and a function that writes a text as that kind.
FORMATS: dict[str, tuple[str, Callable[[str], bytes]]] = {
    "Plain text": ("a.txt", str.encode),
    "Disguised text": ("a.txt", _disguised),
    "HTML": ("a.html", _html),
    "DOCX": ("a.docx", _docx),
    "PDF": ("a.pdf", _pdf),
}


def hostile() -> Iterator[tuple[str, str, bytes]]:
    """The description, name and content of each."""
    blanks = b" " * 1_000_000
    yield "a DOCX that inflates to 300 MB", "a.docx", _word_archive([blanks] * 300)
    packer = zlib.compressobj()
    # After a full flush each block stands alone, so it can be repeated without being compressed again.
    first, block = (packer.compress(blanks) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    yield "a PDF that inflates to 4 GB", "a.pdf", _pdf_file([first + block * 3999])
    yield "JSON nested a million deep", "a.json", b"[" * 1_000_000
