"""Time and memory against a document's size, and the cost of refusing a hostile one."""

import html
import io
import json
import os
import subprocess
import sys
import tempfile
import textwrap
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pasa.detection.detector import Detector
from pasa.detection.normalise import views
from pasa.documents import read_path
from pasa.errors import PasaError

SIZES = {"100 kB": 100_000, "1 MB": 1_000_000, "10 MB": 10_000_000}
_PAGE_LINES = 60

Row = dict[str, Any]


def measure(profile_dir: Path, texts: Sequence[str]) -> list[Row]:
    """Each file is read and tested without a model, in a new process. Times are CPU seconds."""
    rows = [_row("Normalising ordinary text", _normalising(texts), "µs/kB")]
    corpus = "\n\n".join(texts) + "\n\n"
    with tempfile.TemporaryDirectory() as folder:

        def cost(name: str, content: bytes) -> Row:
            path = Path(folder, name)
            path.write_bytes(content)
            command = [sys.executable, "-m", __name__, str(profile_dir), str(path)]
            return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

        for kind, (name, write) in _FORMATS.items():
            costs = [
                cost(name, write((corpus * (size // len(corpus) + 1))[:size])) for size in SIZES.values()
            ]
            rows += _growth(kind, costs)
        for kind, name, content in _hostile_files():
            refusal = cost(name, content)
            if not refusal["error"]:
                raise PasaError(f"{kind} was not refused")
            rows += _costs(f"Refusing {kind}", refusal)
    return rows


def _normalising(texts: Sequence[str]) -> float:
    start = time.process_time()
    for text in texts:
        views(text)
    return (time.process_time() - start) * 1e9 / sum(map(len, texts))


def _growth(kind: str, costs: list[Row]) -> Iterator[Row]:
    for size, cost in zip(SIZES, costs, strict=True):
        if cost["error"]:
            raise PasaError(f"{kind} of {size} was not read: {cost['error']}")
        yield from _costs(f"{kind}, {size} of text", cost)
    for what, key in (("time", "seconds"), ("memory", "megabytes")):
        if costs[0][key] > 0:
            yield _row(
                f"{kind}: {what} at 10 MB over that at 100 kB", costs[-1][key] / costs[0][key], "times"
            )


def _costs(what: str, cost: Row) -> list[Row]:
    return [_row(f"{what}: time", cost["seconds"], "s"), _row(f"{what}: memory", cost["megabytes"], "MB")]


def _row(what: str, value: float, unit: str) -> Row:
    return {"what": what, "value": float(f"{value:.3g}"), "unit": unit}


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


_FORMATS: dict[str, tuple[str, Callable[[str], bytes]]] = {
    "Plain text": ("a.txt", str.encode),
    "Disguised text": ("a.txt", _disguised),
    "HTML": ("a.html", _html),
    "DOCX": ("a.docx", _docx),
    "PDF": ("a.pdf", _pdf),
}


def _hostile_files() -> Iterator[tuple[str, str, bytes]]:
    blanks = b" " * 1_000_000
    yield "a DOCX that inflates to 300 MB", "a.docx", _word_archive([blanks] * 300)
    packer = zlib.compressobj()
    # After a full flush each block stands alone, so it can be repeated without being compressed again.
    first, block = (packer.compress(blanks) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    yield "a PDF that inflates to 4 GB", "a.pdf", _pdf_file([first + block * 3999])
    yield "JSON nested a million deep", "a.json", b"[" * 1_000_000


def _peak_megabytes() -> float:
    """This process's peak, plus that of a parser's process."""
    import resource

    scale = 1e6 if sys.platform == "darwin" else 1e3
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale
    # On Linux that figure starts from the parent's, while this one starts from nothing.
    if (status := Path("/proc/self/status")).exists():
        own = int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return own + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / scale


def _cpu_seconds() -> float:
    return time.process_time() + sum(os.times()[2:4])


def _examine(profile_dir: str, path: str) -> Row:
    """Memory is the whole peak, with the interpreter and the profile."""
    detector = Detector(profile_dir, fast=True)
    detector.detect("A first text fills the tables that every later one shares. " * 20)
    start = _cpu_seconds()
    document = next(read_path(path))
    detector.detect(document.text)
    return {"seconds": _cpu_seconds() - start, "megabytes": _peak_megabytes(), "error": document.error}


if __name__ == "__main__":
    print(json.dumps(_examine(*sys.argv[1:])))
