"""Files saved by LibreOffice, and the corners of each format that it does not write."""

import gzip
import io
from pathlib import Path

import conversions
import docx
import openpyxl
import pytest
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from hypothesis import given
from hypothesis import strategies as st
from made_files import OTHER, PROSE, needs_ocr, only, read, saved, unzipped, words, zipped
from openpyxl.comments import Comment
from reportlab.pdfgen.canvas import Canvas

from pasa.documents import read_path
from pasa.documents.contents import Contents
from pasa.documents.readers.rtf import rtf_text

SAMPLES = Path(__file__).parent / "samples"
OPENING = "Winter came early to the harbour, and the café’s owner said “no” — twice."
ELSEWHERE = (
    "Вчера прошёл дождь. 下雨了。 See the notice for more.",
    "Left cell Right cell",
    "Words in a text box.",
    "A footnote about the weather.",
)

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.mark.parametrize("suffix", ["docx", "doc", "odt", "rtf.gz"])
def test_an_essay_reads_alike_in_every_editable_format(suffix, no_tesseract):
    essay, comments = read((SAMPLES / f"essay.{suffix}").read_bytes(), "unnamed")
    assert essay.text.startswith(f"{OPENING} Nobody believed it, and the queue grew longer.\n")
    assert all(f" {words(essay.text)} ".count(f" {each} ") == 1 for each in ELSEWHERE)
    assert (
        "teacher" not in essay.text and comments.text.startswith("A teacher") and comments.part == "comments"
    )
    assert essay.skipped == ("headers and footers",)
    assert essay.caveat.startswith("1 of 1 picture not read: OCR needs Tesseract")


@pytest.mark.parametrize("suffix", ["pdf", "epub"])
def test_and_in_the_finished_ones(suffix, no_tesseract):
    (essay,) = read_path(SAMPLES / f"essay.{suffix}")
    assert all(each in words(essay.text) for each in (OPENING, "Nobody believed it,", *ELSEWHERE))
    assert "Tesseract" in essay.caveat


@pytest.mark.parametrize("suffix", ["pptx", "odp", "ppt.gz"])
def test_slides(suffix, no_tesseract):
    (talk,) = read_path(SAMPLES / f"talk.{suffix}")
    assert talk.text.startswith("Winter came early to the café.\nThe second slide.")
    assert talk.text.endswith("The speaker adds a word.") or talk.skipped == ("any speaker notes",)


@needs_ocr
@pytest.mark.slow
@pytest.mark.parametrize("name", ["essay.docx", "essay.doc", "essay.rtf.gz", "essay.epub", "talk.odp"])
def test_a_picture_in_a_document_is_read(name):
    document = next(read_path(SAMPLES / name))
    assert "wrote each name in a green book." in words(document.text)
    assert document.ocr and document.part.endswith("pictures") and document.caveat is None


def test_slides_come_in_the_order_of_the_show(no_tesseract):
    members = unzipped((SAMPLES / "talk.pptx").read_bytes())
    links = members["ppt/_rels/presentation.xml.rels"]
    swapped = links.replace(b"slide1.", b"~").replace(b"slide2.", b"slide1.").replace(b"~", b"slide2.")
    assert only(zipped(members | {"ppt/_rels/presentation.xml.rels": swapped}), "a.pptx").text.startswith(
        "The second"
    )


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_a_workbook_reads_alike_in_every_format(suffix):
    found = read((SAMPLES / f"reviews.{suffix}").read_bytes(), "unnamed")
    assert [(each.label, each.part) for each in found] == [
        ("Review ID 47, row 4", "sheet 'May', column 'Review'"),
        ("Review ID 47, row 4", "sheet 'May', column 'Response'"),
        ("Review ID 48, row 5", "sheet 'May', column 'Review'"),
    ]
    assert (
        found[0].text
        == "The café was warm, and the owner remembered our order.\nWe will come back in spring."
    )
    assert found[0].skipped[0] == "sheet 'Cover'"


def test_no_sheet_is_dropped_for_anothers_text_column():
    book = openpyxl.Workbook()
    for name, rows in {
        "Long": [["text"], [PROSE]],
        "Short": [["Stars", "Meinung"], [5, "Sehr gut, gerne wieder"]],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    sheet.sheet_state, sheet["A1"].comment = "hidden", Comment(OTHER, "Bo")
    assert [(each.source, each.text) for each in read(saved(book), "a.xlsx")] == [
        ("a.xlsx#Long", PROSE),
        ("a.xlsx#Short", "Sehr gut, gerne wieder"),
    ]
    assert read(saved(book), "a.xlsx", "text")[0].skipped == ("sheet 'Short'", "comments")


def test_a_drop_cap_joins_its_word_and_a_quotation_is_indented():
    document = docx.Document()
    frame = parse_xml(f'<w:framePr {nsdecls("w")} w:dropCap="drop" w:lines="3"/>')
    document.add_paragraph("O")._p.get_or_add_pPr().append(frame)
    document.add_paragraph("nce more.")
    document.add_paragraph("Quoted.", style="Quote")
    assert only(saved(document), "a.docx").text == "Once more.\n    Quoted."
    assert only(b"Said:<blockquote><p>One<p>Two</blockquote>", "a.html").text == "Said:\n\n    One\n\n    Two"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("chunk.html", f"<p>{OTHER}"),
        ("chunk.dat", f"{{\\rtf1 {OTHER}}}"),
        ("chunk.mht", f"MIME-Version: 1.0\nContent-Type: text/html\n\n<p>{OTHER}"),
        ("chunk.docx", conversions.as_docx(OTHER)),
        ("missing", None),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_a_file_inserted_in_a_word_document_is_read_in_place(name, content):
    members = {
        "word/document.xml": '<d><p><t>Before.</t></p><altChunk id="x"/><p><t>After.</t></p></d>',
        "word/_rels/document.xml.rels": f'<R><Relationship Id="x" Target="/word/{name}"/></R>',
    }
    document = only(zipped(members | ({f"word/{name}": content} if content else {})), "a.docx")
    assert document.text == f"Before.\n{OTHER if content else ''}\nAfter."
    assert document.caveat == (None if content else "an inserted file is missing")


def test_an_embedded_file_is_an_item_or_is_listed():
    members = unzipped(conversions.as_docx(PROSE))
    members |= {
        "word/embeddings/b.docx": conversions.as_docx(OTHER),
        "word/embeddings/c.bin": bytes(range(32)) * 9,
    }
    outer, inner = read(zipped(members), "a.docx")
    assert (outer.skipped, inner.source, inner.text) == (("embedded file c.bin",), "a.docx/b.docx", OTHER)


def test_a_page_lists_what_it_hides():
    page = f'<p>Hi<script>let chats = "{PROSE}"</script><!-- {PROSE} --><img src="b.png" alt="{PROSE}">'
    assert only(page, "a.html").skipped == (
        "scripts",
        "HTML comments",
        "text in attributes",
        "pictures that the page links to",
    )


def test_pdf_pages_form_fields_and_typed_notes():
    canvas = Canvas(io.BytesIO())
    canvas.drawString(40, 800, "Write your answer in the box on the next page.")
    canvas.showPage()
    canvas.acroForm.textfield(name="answer", value=OTHER, maxlen=0)
    canvas.freeTextAnnotation("Typed on the page.", "/Helv 9 Tf", (40, 500, 300, 600))
    canvas.textAnnotation("A remark. " * 30)
    canvas.showPage()
    form, comments = read(canvas.getpdfdata(), "a.pdf")
    assert form.text == f"Write your answer in the box on the next page.\n{OTHER}\nTyped on the page."
    start = form.text.index(OTHER)
    assert (form.page_at(start - 1), form.page_at(start), comments.part) == (1, 2, "comments")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        (
            {
                "mimetype": "application/vnd.oasis.opendocument.text",
                "META-INF/manifest.xml": "<m:encryption-data>",
            },
            "password",
        ),
        (
            {
                "META-INF/container.xml": '<c><rootfile full-path="a.opf"/></c>',
                "a.opf": '<p><item id="1" href="b%20c.xhtml"/><itemref idref="1"/></p>',
                "META-INF/encryption.xml": '<e><CipherReference URI="b%20c.xhtml"/></e>',
            },
            "DRM",
        ),
    ],
)
def test_locked_documents_say_so(members, cause):
    assert cause in only(zipped(members), "a").error


def test_a_web_page_saved_as_doc_is_a_web_page():
    assert only(f"<html><p>{PROSE}", "a.doc").text == PROSE


def escaped(text):
    units = memoryview(text.encode("utf-16-le")).cast("h")
    return "".join(f"\\u{unit}?" for unit in units)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(
                ["{%s}", "{\\b{%s}}", "{\\deleted %s}", "{\\field{\\*\\fldinst x}{\\fldrslt %s}}"]
            ),
            st.text("ab {}\\é下😀", max_size=5),
        )
    )
)
def test_rtf_gives_back_what_was_written_less_what_was_deleted(runs):

    source = "{\\rtf1 " + "".join(form % escaped(text) for form, text in runs) + "{\\pict\\bin2 }{}}"
    contents = Contents()
    assert rtf_text(source.encode(), contents) == "".join(
        text for form, text in runs if "deleted" not in form
    )
    assert contents.pictures == [b"}{"]


def test_rtf_that_is_cut_short_or_in_a_code_page(no_tesseract):
    assert "cut short" in only(gzip.decompress((SAMPLES / "essay.rtf.gz").read_bytes())[:-40], "a.rtf").error
    assert only(b"{\\rtf1\\ansicpg1251 \xe4\\'e0{\\footnote \xe4\xe0}}", "a.rtf").text == "да\n\nда"


def test_prose_after_a_stray_brace_in_rtf_is_reported(in_process):
    assert "closing brace" in only(rf"{{\rtf1 Hello.}} {OTHER}}}", "a.rtf").caveat
    assert only(rf"{{\rtf1 {OTHER}}}" + "\r\n\0" * 40, "a.rtf").caveat is None


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_rtf_with_unescaped_accents(in_process, encoding):
    assert only(rf"{{\rtf1\ansi {PROSE}}}".encode(encoding), "a.rtf").text == PROSE
