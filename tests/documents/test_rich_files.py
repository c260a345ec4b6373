import io
import struct
import sys
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor

import conversions
import docx
import openpyxl
import pytest
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from made_files import PROSE, only, saved
from reportlab.pdfgen.canvas import Canvas

from pasa.documents import limits, read_bytes


def word_archive(xml, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        archive.writestr("word/document.xml", xml)
    return stream.getvalue()


def test_html_reads_as_a_browser_shows_it():
    page = """<title>T</title><style>p {}</style><script>let a = "<p>no</p>"</script><!-- no -->
        <h1>One</h1><p>un<b>broken</b>
        words &amp; &lt;tags&gt;<br>next<ul><li>a<li>b</ul><pre>  kept\n  so</pre>"""
    assert (
        only(page.encode(), "a.html").text == "One\n\nunbroken words & <tags>\nnext\n\na\nb\n\n  kept\n  so"
    )


def test_html_charset_and_depth():
    assert only('<meta charset="koi8-r"><p>да'.encode("koi8_r"), "a.html").text == "да"
    assert only('<meta charset="iso-8859-1"><p>café'.encode(), "a.html").text == "café"
    assert only(b"<div>" * 1000 + b"deep" + b"</div>" * 1000 + b"after", "a.html").text == "deep\nafter"
    assert "nested more than" in only(b"<div>" * 3000 + b"deeper", "a.html").error


def test_a_long_page_loses_nothing_between_pieces():
    page = "<p>caf&eacute; <b>naïve</b></p><script>a < b</script>" * 5000
    assert only(page.encode(), "a.html").text == "\n\n".join(["café naïve"] * 5000)


def test_word_with_tables_and_tracked_changes():
    document = docx.Document()
    paragraph = document.add_paragraph("Kept")._p
    for tag, run in [("ins", "t"), ("del", "delText"), ("moveFrom", "t"), ("moveTo", "t")]:
        change = f'<w:r><w:{run} xml:space="preserve"> {tag}</w:{run}></w:r>'
        paragraph.append(parse_xml(f"<w:{tag} {nsdecls('w')}>{change}</w:{tag}>"))
    document.add_table(1, 1).cell(0, 0).text = "In a cell"
    document.add_paragraph("Last\tline")
    assert only(saved(document), "misnamed.txt").text == "Kept ins moveTo\nIn a cell\nLast\tline"


def test_word_entities_are_refused(tmp_path):
    (tmp_path / "private").write_text("private words")
    xml = f'<!DOCTYPE d [<!ENTITY e SYSTEM "{(tmp_path / "private").as_uri()}">]><d><p><t>&e;</t></p></d>'
    assert "entities" in only(word_archive(xml), "a.docx").error


def test_archive_bombs(monkeypatch):
    monkeypatch.setattr(limits, "INFLATED_BYTES", 2 * limits.MB)
    small = b"<d><p><t>hi</t></p></d>"
    assert only(word_archive(small), "a.docx").text == "hi"
    assert "oddly compressed" in only(word_archive(small, zipfile.ZIP_BZIP2), "a.docx").error
    bomb = bytearray(word_archive(small + b" " * 3 * limits.MB))
    assert "inflates to more than" in only(bytes(bomb), "a.docx").error
    entry = bomb.rindex(b"PK\x01\x02")
    struct.pack_into("<I", bomb, entry + 16, zlib.crc32(small))
    struct.pack_into("<I", bomb, entry + 24, len(small))
    assert "more than it declares" in only(bytes(bomb), "a.docx").error


def test_workbook_with_a_cover_sheet_a_title_and_two_sheets_of_texts():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for number, name in enumerate(["May", "June"]):
        sheet = book.create_sheet(name)
        for row in [["Essays"], [], [None, "ID", " Text"], [None, float(number), PROSE + "_x000D_\nEnd"]]:
            sheet.append(row)
    assert [(each.source, each.id, each.text) for each in read_bytes(saved(book), "a.xlsx")] == [
        ("a.xlsx#May", "0", PROSE + "\nEnd"),
        ("a.xlsx#June", "1", PROSE + "\nEnd"),
    ]


@pytest.mark.slow
def test_pdfs_from_several_threads():
    scan = Canvas(io.BytesIO())
    scan.rect(10, 10, 500, 700, fill=True)
    scan.showPage()
    files = [
        conversions.as_pdf(PROSE),
        scan.getpdfdata(),
        conversions.as_pdf(PROSE, encrypt="x"),
        b"%PDF-1.7 cut short",
    ]
    with ThreadPoolExecutor(2) as pool:
        sound, *broken = pool.map(lambda content: only(content, "a.pdf"), files)
    assert sound.text == PROSE
    for document, cause in zip(broken, ["OCR", "password", "damaged"], strict=True):
        assert cause in document.error


def test_a_parser_that_takes_too_long_is_stopped(monkeypatch):
    monkeypatch.setattr(limits, "PARSER_SECONDS", 0)
    assert "takes over 0 s" in only(conversions.as_pdf(PROSE), "a.pdf").error


def test_without_the_extra_each_parser_names_it(monkeypatch):
    files = {kind: conversions.FILES[kind](PROSE) for kind in ("pdf", "docx", "html")}
    files["xlsx"] = saved(openpyxl.Workbook())
    for package in ("lxml", "pypdfium2", "openpyxl"):
        monkeypatch.setitem(sys.modules, package, None)
    for kind, content in files.items():
        assert "[documents] extra" in only(content, f"a.{kind}").error
    assert only(b"id,text\n1,hi\n", "a.csv").text == "hi"
