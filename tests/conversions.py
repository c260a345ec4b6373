"""What happens to a text on its way to an analyst: changes to the text, and files that hold it."""

import html
import io
import random
import re
import textwrap
from email.message import EmailMessage


def by_line(change, text):
    return "\n".join(change(line) for line in text.split("\n"))


def wrap(text, width=72):
    return by_line(lambda line: textwrap.fill(line, width), text)


def quote(text):
    return by_line(lambda line: "> > " + line, wrap(text, 68))


def hyphenate(text, width=60):
    """Wrap, splitting any long word that crosses the margin."""

    def fill(paragraph):
        lines = [""]
        for word in paragraph.split():
            room = width - len(lines[-1]) - 1
            if len(word) <= room:
                lines[-1] += word + " "
            elif word.isalpha() and len(word) > 5 and room >= 3:
                cut = min(room, len(word) - 3)
                lines[-1] += word[:cut] + "-"
                lines.append(word[cut:] + " ")
            else:
                lines.append(word + " ")
        return "\n".join(line.rstrip() for line in lines)

    return by_line(fill, text)


def ligatures(text):
    for plain, joined in {"ffi": "\ufb03", "ff": "\ufb00", "fi": "\ufb01", "fl": "\ufb02"}.items():
        text = text.replace(plain, joined)
    return text


def curl(text):
    text = re.sub(r"(?<![^\s(])'", "\u2018", re.sub(r'(?<![^\s(])"', "\u201c", text))
    return text.replace("'", "\u2019").replace('"', "\u201d")


def invisible(text):
    rng = random.Random(0)
    return "".join(
        each + rng.choice("\u200b\u200c\u200d\u2060\xad\ufeff") * (rng.random() < 0.3) for each in text
    )


def homoglyphs(text):
    return text.translate(str.maketrans("aeopcxyisABEHT", "аеорсхуіѕАВЕНТ"))


CHANGES = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "wrapped at 72": wrap,
    "wrapped at 40": lambda text: wrap(text, 40),
    "quoted in e-mail": quote,
    "hyphens and ligatures": lambda text: ligatures(hyphenate(text)),
    "curly quotes": curl,
    "non-breaking spaces": lambda text: text.replace(" ", "\xa0"),
    "double spaces": lambda text: text.replace(" ", "  "),
    "invisible characters": invisible,
    "homoglyphs": homoglyphs,
    "all capitals": str.upper,
    "quoted, curled, homoglyphs, invisible": lambda text: invisible(homoglyphs(quote(curl(text)))),
}


def as_pdf(text, **options):
    """Justified and hyphenated, in proportional type."""
    from reportlab.lib.styles import ParagraphStyle
    from reportlab.platypus import Paragraph, SimpleDocTemplate

    style = ParagraphStyle("body", fontName="Times-Roman", fontSize=12, leading=15, spaceAfter=8, alignment=4)
    lines = [
        re.sub(r"\b([a-z]{4})([a-z]{3,})", "\\1\xad\\2", line) for line in text.split("\n") if line.strip()
    ]
    paragraphs = [Paragraph(html.escape(line, quote=False), style) for line in lines]
    stream = io.BytesIO()
    SimpleDocTemplate(stream, **options).build(paragraphs)
    return stream.getvalue()


def as_pdf_with_picture(text, width, height):
    """A page of text, then a page with a stamp and a picture of this size in points."""
    from PIL import Image
    from reportlab.lib.utils import ImageReader
    from reportlab.pdfgen.canvas import Canvas

    canvas = Canvas(io.BytesIO())
    for number, line in enumerate(textwrap.wrap(text, 70)):
        canvas.drawString(40, 800 - 14 * number, line)
    canvas.showPage()
    canvas.drawString(40, 800, "Exhibit B")
    canvas.drawImage(ImageReader(Image.new("L", (8, 8))), 20, 20, width, height)
    return canvas.getpdfdata()


def as_docx(text):
    import docx

    document, stream = docx.Document(), io.BytesIO()
    for line in filter(str.strip, curl(text).split("\n")):
        document.add_paragraph(line)
    document.save(stream)
    return stream.getvalue()


def as_html(text):
    paragraphs = (wrap(html.escape(part).replace("\n", "<br>")) for part in text.split("\n\n"))
    return (
        "<!doctype html><title>Page</title>" + "".join(f"<p>{part}</p>\n" for part in paragraphs)
    ).encode()


def as_reply(text):
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = "a@example.org", "b@example.org", "Re: draft"
    message.set_content(f"Is this yours?\n\n{quote(text)}\n", cte="quoted-printable")
    return message.as_bytes()


FILES = {"pdf": as_pdf, "docx": as_docx, "html": as_html, "eml": as_reply}
