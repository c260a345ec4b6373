"""Every format in one table, and how a file's format is told."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import IO

from pasa.documents import encoding, limits
from pasa.documents.archives import open_zip
from pasa.errors import UnreadableError

_HEAD_BYTES = 8192
_ZIP = rb"PK\x03\x04|PK\x05\x06"
_COMPOUND = rb"\xd0\xcf\x11\xe0"
_PICTURE = rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|RIFF....WEBP|BM....\0\0\0\0"
# A file may open with a skippable frame, as those of pzstd do.
_ZSTD = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"
# S/MIME's two kinds of envelope, and PGP's.
_SEALED = rb"0.{1,5}\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07[\x02\x03]|\s*-----BEGIN PGP MESSAGE"
_ODF = r"application/vnd\.oasis\.opendocument\."
# Three usual headers before the first empty line.
_HEADERS = r"(?=[\w-]+:)(?>(?:.+\n)*?(?i:from|to|subject|date|received|message-id|mime-version):.*\n?){3}"
_MIME = r"(?i:(mime-version:.*\n)?content-type: *multipart/)"
_ID_AND_TEXT = r'(?i)"?id"?[,;\t]([^\n]{0,200}[,;\t])?"?text"?[,;\t\n]'
_OFFICE = ".docx .xlsx .pptx .odt .ods .odp .epub"


@dataclass(frozen=True)
class Format:
    """`reader` is a function in `readers`. A format with none is refused, with `advice`.

    A binary format has a `signature`, which its first bytes match. Where several share one, `marker` is the
    name of a member that tells them apart. A text format may have an `opening`, which its first lines match.
    `package` must be installed, and comes with the extra named `EXTRA`. An `isolated` format is parsed in a
    process of its own. A `packed` one may hold far more text than its size suggests.
    """

    name: str
    suffixes: str
    reader: str | None
    signature: bytes | None = None
    marker: str | None = None
    opening: str | None = None
    package: str | None = None
    isolated: bool = False
    packed: bool = False
    advice: str = ""


EXTRA = "documents"
TEXT = Format("text", ".txt .text .md .markdown .rst", "plain.read")

# fmt: off
FORMATS = (
    Format("PDF", ".pdf", "pdf.read", rb"\s*%PDF-", package="pypdfium2", isolated=True),
    Format("DOCX", ".docx", "word.read", _ZIP, r"word/document\d*\.xml", package="lxml"),
    Format("PPTX", ".pptx", "slides.read", _ZIP, r"ppt/presentation\.xml", package="lxml"),
    Format("XLSX", ".xlsx", "workbooks.read_xlsx", _ZIP, r"xl/workbook\.xml", package="openpyxl",
           isolated=True),
    Format("ODS", ".ods", "workbooks.read_ods", _ZIP, _ODF + "spreadsheet.*", package="python_calamine",
           isolated=True),
    Format("ODT", ".odt", "opendocument.read", _ZIP, _ODF + "text.*", package="lxml"),
    Format("ODP", ".odp", "opendocument.read", _ZIP, _ODF + "(presentation|graphics).*", package="lxml"),
    Format("EPUB", ".epub", "epub.read", _ZIP, r"META-INF/container\.xml", package="lxml"),
    Format("an XLSB workbook", "", None, _ZIP, r"xl/workbook\.bin", advice="save it as XLSX"),
    Format("a Pages, Numbers or Keynote file", "", None, _ZIP, r"Index/Document\.iwa",
           advice="export it as DOCX, XLSX or PDF"),
    Format("ZIP", ".zip", "containers.read_zip", _ZIP, packed=True),
    Format("MSG", ".msg", "outlook.read", _COMPOUND, "__properties_version1.0", package="olefile",
           isolated=True),
    Format("a password-protected Office file", "", None, _COMPOUND, "EncryptedPackage",
           advice="save a copy without the password"),
    Format("DOC", ".doc", "old_office.read_doc", _COMPOUND, "WordDocument", package="office_oxide",
           isolated=True),
    Format("PPT", ".ppt", "old_office.read_ppt", _COMPOUND, "PowerPoint Document", package="office_oxide",
           isolated=True),
    Format("XLS", ".xls", "workbooks.read_xls", _COMPOUND, "Workbook|Book", package="python_calamine",
           isolated=True),
    Format("an Office file of an unknown kind", "", None, _COMPOUND, advice="save it as DOCX, XLSX or EML"),
    Format("RTF", ".rtf", "rtf.read", rb"(\xef\xbb\xbf)?\s*\{\\rtf", package="striprtf", isolated=True),
    Format("picture", "", "pictures.read", _PICTURE, package="PIL"),
    Format("a HEIC or AVIF picture", "", None, rb"....ftyp(hei[cx]|mif1|avif)", advice="save it as JPEG"),
    Format("Parquet", ".parquet .pq", "parquet.read", rb"PAR1", package="pyarrow", packed=True),
    Format("gzip", ".gz .gzip .tgz", "compressed.read_gzip", rb"\x1f\x8b", packed=True),
    Format("zstd", ".zst .zstd .tzst", "compressed.read_zstd", _ZSTD, packed=True),
    Format("bzip2", ".bz2", "compressed.read_bzip2", rb"BZh\d1AY", packed=True),
    Format("xz", ".xz", "compressed.read_xz", rb"\xfd7zXZ", packed=True),
    Format("tar", ".tar", "containers.read_tar", rb".{257}ustar(\x0000|  \x00)", packed=True),
    Format("a 7z or RAR archive", "", None, rb"7z\xbc\xaf|Rar!\x1a", advice="unpack it, or save it as ZIP"),
    Format("an Outlook data file", "", None, rb"!BDN", advice="export its messages as MSG or mbox"),
    Format("Outlook's winmail.dat", "", None, rb"\x78\x9f\x3e\x22", advice="save the message as MSG"),
    Format("encrypted or sealed mail", "", None, _SEALED, advice="open it, and save its text"),
    Format("JSON", ".json", "json_files.read_json", opening=r'\s*\[\s*\{\s*"[^"\n]*"\s*:'),
    Format("JSON Lines", ".jsonl .ndjson", "json_files.read_lines", opening=r'\s*\{\s*"[^"\n]*"\s*:'),
    Format("HTML", ".html .htm .xhtml", "markup.read", opening=r"(?i)\s*(<\?xml[^>]*>\s*)?<(!doctype )?html",
           package="lxml"),
    Format("CSV", ".csv .tsv .tab", "delimited.read", opening=_ID_AND_TEXT),
    Format("Apple mail", ".emlx", "mailbox.read_emlx", opening=r"\d+ *\n" + _HEADERS),
    Format("mail", ".eml .mbox .mbx .mht .mhtml", "mailbox.read", opening=rf"(From .*\n)?{_HEADERS}|{_MIME}"),
    TEXT,
)
# fmt: on

PACKED_SUFFIXES = tuple(suffix for kind in FORMATS if kind.packed for suffix in kind.suffixes.split())


def identify(stream: IO[bytes], name: str) -> Format:
    """A signature outranks the file's name, and the name outranks a guess from the text."""
    head, suffix = stream.read(_HEAD_BYTES), PurePath(name).suffix.lower()
    stream.seek(0)
    named = [kind for kind in FORMATS if suffix in kind.suffixes.split()]
    signed = [kind for kind in FORMATS if kind.signature and re.match(kind.signature, head, re.DOTALL)]
    if signed:
        return _by_marker(stream, [kind for kind in named if kind in signed and kind.marker] + signed)
    if suffix == ".pdf" and b"%PDF-" in head:
        return named[0]
    # Other suffixes lie too often to insist on: many a `.doc` or `.xls` is really HTML or text.
    if suffix in (".pdf", ".zip", *_OFFICE.split()):
        raise UnreadableError(f"the content is not {named[0].name}: get the file again, or rename it")
    if named and not named[0].signature:
        return named[0]
    text = encoding.decode(head)
    return next((kind for kind in FORMATS if kind.opening and re.match(kind.opening, text)), TEXT)


def _by_marker(stream: IO[bytes], kinds: Sequence[Format]) -> Format:
    if kinds[0].signature == _ZIP:
        with open_zip(stream) as archive:
            names = archive.namelist()
            if "mimetype" in names and archive.getinfo("mimetype").compress_size < 200:
                with archive.open("mimetype") as member:
                    names.append(member.read(100).decode("latin-1").strip())
        kinds = [
            kind for kind in kinds if not kind.marker or any(map(re.compile(kind.marker).fullmatch, names))
        ]
    elif kinds[0].signature == _COMPOUND:
        # Its directory is searched as bytes, since only an isolated reader may parse such a file.
        content = limits.read_whole(stream)
        kinds = [
            kind
            for kind in kinds
            if not kind.marker
            or any(f"{name}\0".encode("utf-16-le") in content for name in kind.marker.split("|"))
        ]
    stream.seek(0)
    return kinds[0]
