import base64
import io

import pytest
from made_files import OTHER, PICTURED, message, needs_ocr, only, picture, read, saved, words, zipped
from PIL import Image
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from pasa.documents import limits, ocr

pytestmark = pytest.mark.usefixtures("in_process")


def scan_with_a_stamp(mode=0):
    """The stamp is long enough to pass for a text layer. Mode 3 hides it, as OCR programs do."""
    canvas = Canvas(io.BytesIO(), pagesize=(420, 120))
    canvas.drawImage(ImageReader(picture()), 10, 10, 400, 43)
    stamp = canvas.beginText(10, 100)
    stamp.setFont("Helvetica", 8)
    stamp.setTextRenderMode(mode)
    stamp.textLines([OTHER, OTHER])
    canvas.drawText(stamp)
    return canvas.getpdfdata()


def mail_with_photos():
    mail = message()
    mail.add_attachment(saved(picture(), "JPEG"), "application", "octet-stream", filename="page.jpg")
    mail.add_attachment(saved(Image.new("L", (40, 40)), "PNG"), "image", "png", filename="logo.png")
    return mail.as_bytes()


def sideways_photo():
    turned = Image.Exif()
    turned[0x0112] = 6
    return saved(picture().rotate(90, expand=True), "JPEG", exif=turned)


def transparent():
    clear = Image.new("RGBA", picture().size)
    clear.putalpha(picture().point(lambda value: 255 - value))
    return saved(clear, "PNG")


@needs_ocr
@pytest.mark.parametrize("make", [sideways_photo, transparent])
def test_a_picture(make):
    document = only(make(), "unnamed")
    assert (words(document.text), document.ocr, document.caveat) == (PICTURED, True, None)


@needs_ocr
@pytest.mark.slow
def test_every_page_of_a_tiff():
    document = only(saved(picture(OTHER), "TIFF", save_all=True, append_images=[picture()]), "fax.tif")
    assert words(document.text) == f"{OTHER} {PICTURED}" and document.page_at(len(document.text) - 1) == 2


@needs_ocr
def test_a_scan_with_a_typed_stamp_is_read_and_the_stamp_only_once():
    document = only(scan_with_a_stamp(), "a.pdf")
    assert words(document.text) == f"{OTHER} {OTHER} {PICTURED}"
    assert document.ocr and document.part == "text layer, pictures"


def test_a_scan_with_a_text_layer_is_not_read_twice():
    document = only(scan_with_a_stamp(3), "a.pdf")
    assert not document.ocr and document.skipped == ("scans that already have a text layer",)


@needs_ocr
def test_a_photo_in_mail_is_an_item_and_a_logo_a_remark():
    body, photo = read(mail_with_photos(), "a.eml")
    assert (words(photo.text), photo.source, photo.author) == (PICTURED, "a.eml/page.jpg", "a@example.org")
    assert body.skipped == ("picture logo.png with no text that OCR could read",)


def test_without_tesseract_every_picture_gets_advice(no_tesseract):
    content = saved(picture(), "PNG")
    page = b'Hi<img src="data:image/png;base64,%s">' % base64.b64encode(content)
    assert only(content, "a.png").error == ocr.MISSING
    for content, name in ((scan_with_a_stamp(), "a.pdf"), (mail_with_photos(), "a.eml"), (page, "a.html")):
        assert ocr.MISSING in only(content, name).caveat


@needs_ocr
def test_limits_and_settings(monkeypatch):
    content = saved(picture(), "PNG")
    monkeypatch.setenv("PASA_OCR_LANGUAGES", "eng+none")
    assert "PASA_OCR_LANGUAGES" in only(content, "a.png").error
    monkeypatch.setattr(limits, "TOTAL_SECONDS", 0)
    assert only(content, "a.png").error == limits.TOO_SLOW
    monkeypatch.setattr(limits, "PICTURE_PIXELS", 1000)
    assert "shrink it" in only(content, "a.png").error


def test_a_repeated_logo_is_tried_once(monkeypatch):
    runs = []
    monkeypatch.setattr(ocr, "languages", lambda: "eng")
    monkeypatch.setattr(ocr, "_run", lambda *_: runs.append(1) or ocr.Recognised())
    logos = read(zipped(dict.fromkeys("abc", saved(picture(""), "PNG"))), "a.zip")
    assert [each.error for each in logos] == [ocr.NO_TEXT] * 3 and len(runs) == 1


def test_a_reading_that_tesseract_doubts_is_flagged(monkeypatch):
    table = "heading\n" + "5\t1\t1\t1\t1\t1\t0\t0\t0\t0\t40\tblur\n" * 12
    monkeypatch.setattr(ocr, "languages", lambda: "eng")
    monkeypatch.setattr(ocr, "_run", lambda *_: ocr._words(table))
    assert only(saved(picture(), "PNG"), "a.png").caveat == ocr.DOUBTFUL
