"""Files made on the spot, for the tests of reading."""

import io
import os
import tarfile
import textwrap
import zipfile
from email.message import EmailMessage

import pytest

from pasa.documents import Selection, ocr, read_bytes

PROSE = "A text that is long enough to be taken for prose by the reader, with a café in it."
OTHER = "Someone else wrote this other sentence, which also runs on for long enough to count."
PICTURED = "The lighthouse keeper counted the ships that passed before dawn and wrote each name in a book."

needs_ocr = pytest.mark.skipif(
    ocr.languages() is None and not os.environ.get("PASA_REQUIRE_OCR"), reason="needs Tesseract"
)


def read(content, name, *columns, **options):
    content = content.encode() if isinstance(content, str) else content
    return list(read_bytes(content, name, Selection(columns, **options)))


def only(content, name):
    (document,) = read(content, name)
    return document


def saved(file, *arguments, **options):
    stream = io.BytesIO()
    file.save(stream, *arguments, **options)
    return stream.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def tarred(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


def message(body="Hello.", sender="a@example.org", **options):
    mail = EmailMessage()
    mail["From"], mail["To"], mail["Subject"] = sender, "b@example.org", "Draft"
    mail["Date"] = "Mon, 16 Oct 2023 16:18:56 -0700"
    mail.set_content(body, **options)
    return mail


def picture(text=PICTURED):
    from PIL import Image, ImageDraw, ImageFont

    lines = textwrap.wrap(text, 70)
    page = Image.new("L", (1200, 40 + 44 * max(len(lines), 1)), 255)
    ImageDraw.Draw(page).multiline_text((20, 20), "\n".join(lines), 0, ImageFont.load_default(30), spacing=14)
    return page


def words(text):
    return " ".join(text.split())
