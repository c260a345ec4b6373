import csv
import io
from dataclasses import replace

import pytest

from pasa.documents import Document
from pasa.reports import tables
from pasa.results import Result, Span

MARKED = Result("marked", "why", 1e-9, -9.0, 200, "verbatim", (Span(0, 5), Span(9, 20)), "toy", "abcd")


def as_csv(name):
    return "".join(tables.csv_lines([(Document(name, name, ""), MARKED)]))


@pytest.mark.parametrize(
    "name", ["=cmd|' /C calc'!A0", "+a", "-1+a", "@SUM(1)", "\t=a", " =a", "a;=b", "a\n=b"]
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_however_a_spreadsheet_splits_the_file(name, delimiter):
    rows = csv.reader(io.StringIO(as_csv(name), newline=""), delimiter=delimiter)
    cells = [cell.strip() for row in rows for cell in row if cell != "-9.0"]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize("name", ["-5", "-", 'a "b", c-d'])
def test_harmless_values_are_unchanged(name):
    (row,) = csv.DictReader(io.StringIO(as_csv(name)))
    assert (row["id"], row["log10_p"], row["spans"], row["hits"]) == (name, "-9.0", "0..5 9..20", "")


def test_an_id_cannot_forge_a_line_of_text():
    (line,) = tables.text_lines([(Document("x\nb.txt: marked\x1b[2K\u202e", "a.csv", ""), MARKED)])
    assert line[:-1].isprintable() and line.startswith("a.csv [x\\nb.txt")


@pytest.mark.parametrize("writer", [tables.text_lines, tables.jsonl_lines, tables.csv_lines])
@pytest.mark.parametrize("label", [None, "row 50"])
def test_every_format_says_what_was_read_and_whose_key_it_was(writer, label):
    about = {"part": "HTML body", "caveat": "a picture", "author": "Ann", "sent": "May", "subject": "Essay"}
    document = Document("a", "a", "", label=label, skipped=("column 'Notes'",), ocr=True, **about)
    spans = (Span(0, 5, -7.0, quotation="quoted mail"),)
    result = replace(MARKED, spans=spans, tenant="acme", key_state="compromised")
    output = "".join(writer([(document, result)]))
    for words in (*about.values(), label or "", "column 'Notes'", "acme", "compromised", "quoted mail"):
        assert words in output
    assert output != "".join(writer([(replace(document, ocr=False), result)]))
