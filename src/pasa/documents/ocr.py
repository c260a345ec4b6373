"""The text in a picture, by Tesseract."""

import hashlib
import io
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from pasa.documents import limits
from pasa.documents.environment import parser_environment
from pasa.documents.limits import Budget
from pasa.errors import UnreadableError, first_line

if TYPE_CHECKING:
    from PIL.Image import Image

MISSING = "OCR needs Tesseract: install it (`apt install tesseract-ocr`), or run OCR on the file first"
NO_TEXT = "OCR found no text in the picture: if it holds handwriting, type it out"
DOUBTFUL = "OCR was unsure of many words: check the scan's quality and PASA_OCR_LANGUAGES"

_FORMATS = ("PNG", "JPEG", "GIF", "TIFF", "WEBP", "BMP")
# A smaller picture cannot show the 20 tokens that a test needs.
_FEWEST_PIXELS = 6000
_SMALL_SIDE, _LARGE_SIDE, _MOST_PIXELS = 1200, 30_000, 25_000_000
_SURE = 70
# For a page that lies on its side or was photographed in uneven light.
_SECOND_TRY = ("--psm", "1", "-c", "thresholding_method=2")


@dataclass(frozen=True)
class Recognised:
    """`confidence` is Tesseract's own, from 0 to 100."""

    text: str = ""
    confidence: float = 0

    @property
    def doubtful(self) -> bool:
        return bool(self.text) and self.confidence < _SURE


def languages() -> str | None:
    """As Tesseract names them, such as `eng+deu`. None if it is not installed."""
    return (os.environ.get("PASA_OCR_LANGUAGES") or "eng") if shutil.which("tesseract") else None


def read_picture(content: bytes, budget: Budget) -> Iterator[Recognised]:
    """One result for each page: a TIFF file may have many."""
    from PIL import Image, ImageOps, ImageSequence

    try:
        picture = Image.open(io.BytesIO(content), formats=_FORMATS)
        for frame in ImageSequence.Iterator(picture) if picture.format == "TIFF" else [picture]:
            if frame.width * frame.height > limits.PICTURE_PIXELS:
                raise Image.DecompressionBombError
            yield recognise(ImageOps.exif_transpose(frame) or frame, budget)
    except Image.DecompressionBombError:
        raise UnreadableError(f"the picture has over {limits.PICTURE_PIXELS:,} pixels: shrink it") from None
    except (OSError, ValueError, SyntaxError):
        raise UnreadableError(
            "the picture is damaged, or of a kind that OCR cannot read: save it as PNG"
        ) from None


def recognise(picture: "Image", budget: Budget) -> Recognised:
    if picture.width * picture.height < _FEWEST_PIXELS:
        return Recognised()
    if (language := languages()) is None:
        raise UnreadableError(MISSING)
    bitmap = _bitmap(picture)
    if (digest := hashlib.sha256(bitmap).digest()) in budget.blank_pictures:
        return Recognised()
    first = _run(bitmap, budget, "-l", language)
    if not first.text:
        budget.blank_pictures.add(digest)
    if first.doubtful:
        with suppress(UnreadableError):
            return max(
                first, _run(bitmap, budget, "-l", language, *_SECOND_TRY), key=lambda try_: try_.confidence
            )
    return first


def _bitmap(picture: "Image") -> bytes:
    """Tesseract gets only this grey map, as it takes input of an unknown kind for a list of paths."""
    from PIL import Image

    if picture.has_transparency_data:
        picture = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA"))
    elif picture.mode.startswith("I;16"):
        picture = picture.convert("I").point(lambda value: value / 256)
    grey, side = picture.convert("L"), max(picture.size)
    # The letters of a screenshot are smaller than Tesseract likes.
    scale = min(
        1 + (side < _SMALL_SIDE), _LARGE_SIDE / side, (_MOST_PIXELS / grey.width / grey.height) ** 0.5
    )
    size = max(round(grey.width * scale), 1), max(round(grey.height * scale), 1)
    stream = io.BytesIO()
    grey.resize(size).save(stream, "PPM")
    return stream.getvalue()


def _run(bitmap: bytes, budget: Budget, *options: str) -> Recognised:
    with budget.timed() as seconds:
        try:
            done = subprocess.run(
                ["tesseract", "stdin", "stdout", *options, "-c", "tessedit_create_tsv=1"],
                input=bitmap,
                capture_output=True,
                timeout=min(seconds, limits.PARSER_SECONDS),
                env=parser_environment(),
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise UnreadableError("OCR took too long: split the file, or shrink its pictures") from None
    # With one language of several missing, it would go on without.
    if b"Failed loading language" in done.stderr:
        raise UnreadableError("Tesseract lacks a language: install its data, or correct PASA_OCR_LANGUAGES")
    if done.returncode:
        cause = first_line(RuntimeError(done.stderr.decode(errors="replace")))
        raise UnreadableError(f"Tesseract failed ({cause}): run OCR on the file first")
    return _words(done.stdout.decode(errors="replace"))


def _words(table: str) -> Recognised:
    """Each row has level, page, block, paragraph, line, word, four of geometry, confidence and text."""
    rows = (line.split("\t") for line in table.splitlines()[1:])
    words = [row for row in rows if len(row) == 12 and row[11].strip()]
    paragraphs = (
        "\n".join(" ".join(word[11] for word in line) for _, line in groupby(paragraph, lambda row: row[4]))
        for _, paragraph in groupby(words, lambda row: row[2:4])
    )
    confidence = sum(float(word[10]) for word in words) / max(len(words), 1)
    # A photograph of anything gives a few stray letters.
    if confidence < _SURE and len(words) < 10:
        return Recognised()
    return Recognised("\n\n".join(paragraphs), confidence)
