import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pasa.documents import Selection, limits, read_bytes

A = "A first text, with a comma; a semicolon, and enough words to be taken for prose."
B = "A second text that is also long enough to be taken for prose by the reader."
ROWS = [{"id": "a", "text": A}, {"id": "b", "text": B}]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)


def read(text, name, column=None):
    documents = read_bytes(text.encode(), name, Selection((column,) if column else ()))
    return [(document.id, document.error or document.text) for document in documents]


@pytest.mark.parametrize(
    "table",
    [
        f'id,text\na,"{A}"\nb,{B}\n',
        f'ID; Text \r\na;"{A}"\r\n;\r\n\r\nb;{B}',
        f"id\ttext\na\t{A}\nb\t{B}\n",
        f"id|TEXT\na|{A}\nb|{B}\n",
        f'sep=;\nid;text\na;"{A}"\nb;{B}\n',
        f'Text\nExported on Monday, by hand\n\nid,text,score\na,"{A}",1\nb,{B},2\n',
        f'id,prompt,Generated_Text\na,{B},"{A}"\nb,{B},{B}\n',
        f'Survey\nid;Aufsatz;Note\na;"{A}";1,5\nb;{B};2,0\n',
        f"id,text\na,{A}\nb,{B}\n",
        f'id, text\na, "{A}"\nid, text\nb, {B}\n',
        f'```csv\nid,text\na,"{A}"\nb,{B}\n```\n',
    ],
    ids=range(11),
)
def test_tables_as_people_save_them(table):
    assert read(table, "a.csv") == [("a", A), ("b", B)]


def test_tables_without_ids_or_headings_lose_no_row():
    assert read(f"text\n{A}\n{B}\n", "a.csv") == [(2, A), (3, B)]
    assert read(f'7,"{A}"\n8,{B}\n', "a.csv") == [(1, A), (2, B)]
    assert read(f"{A}\n{B}\n", "a.csv") == [(1, A), (2, B)]


def test_a_value_that_reads_like_a_heading_is_not_one():
    assert read(f"id,kind,Aufsatz\na,essay,{B}\nb,text,{B}\n", "a.csv") == [("a", B), ("b", B)]


def test_two_candidate_columns_are_never_guessed_between():
    table = f"id,draft,final version\na,{B},{B}!\n"
    assert read(table, "a.csv") == [("a", B), ("a", B + "!")]
    assert read(table, "a.csv", "Final_Version") == [("a", B + "!")]
    assert "no column 'other'" in read(table, "a.csv", "other")[0][1]
    twins = read_bytes(f"text,text\n{B},{B}\n".encode(), "a.csv")
    assert [each.part for each in twins] == ["column 'text' (A)", "column 'text' (B)"]


def test_a_stray_quote_does_not_put_one_persons_text_under_anothers_id():
    rows = read(f'id,text\na,"never closed\nb,{B}\nc,"two\nlines"\n', "a.csv")
    assert "quote is not closed" in rows[0][1] and rows[1:] == [("b", B), ("c", "two\nlines")]
    assert read('id\ttext\na\t"Hi," she said\nb\tnext\n', "a.tsv") == [("a", '"Hi," she said'), ("b", "next")]


def test_a_row_with_too_many_cells_is_reported():
    rows = read(f"id,text,score\na,{A},1\nb,{B},2\n", "a.csv")
    assert "5 cells under 3 headings" in rows[0][1] and rows[1] == ("b", B)


def test_a_cell_past_the_csv_modules_own_limit():
    assert read(f"id,text\na,{B * 4000}\n", "a.csv") == [("a", B * 4000)]


@pytest.mark.parametrize("name", ["a.json", "a.jsonl", "-"])
@pytest.mark.parametrize(
    "text",
    [
        LINES,
        "\ufeff" + LINES.replace("\n", "\r\n\r\n\ufeff"),
        LINES.replace('"text"', '"Text"').replace('"id"', '"ID"'),
        LINES.replace('"text"', '"completion"'),
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2),
        json.dumps({"count": 2, "data": ROWS}),
        json.dumps({"count": 2, "data": ROWS}, indent=2),
        "".join(json.dumps(row, indent=2) for row in ROWS),
        LINES + "// the end\n```\n",
    ],
    ids=range(10),
)
def test_json_as_programs_write_it(text, name):
    assert read(text, name) == [("a", A), ("b", B)]


def test_bad_lines_spoil_only_themselves():
    rows = read(
        '{"text": \n{"id": 0, "text": null}\n5\n{"id": [1], "text": "a\u2028b"}\n{"n": 1}\n', "a.jsonl"
    )
    assert [name for name, _ in rows] == [1, 0, 3, "[1]", 5]
    for (_, outcome), expected in zip(
        rows, ["not JSON", "is null", "not JSON", "a\u2028b", "no text"], strict=True
    ):
        assert expected in outcome


def test_nested_field_and_prompt():
    line = json.dumps({"prompt": "Why?", "choices": [{"message": {"content": A}}]})
    (document,) = read_bytes(line.encode(), "a.jsonl", Selection(("choices.0.message.content",)))
    assert (document.text, document.prompt) == (A, "Why?")


@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
def test_nesting_limit(name):
    def nested(depth):
        return '{"text": "hi", "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"

    assert read(nested(limits.NESTING), name)[0][1] == "hi"
    for depth in (limits.NESTING + 1, 200_000):
        assert "nested more than 100 deep" in read(nested(depth), name)[0][1]


@given(
    st.text('{}[]",:;\t\n\r\\text1 ') | st.text(), st.sampled_from(["json", "jsonl", "csv", "html", "eml"])
)
def test_any_input_gives_a_document_and_no_internal_error(text, suffix):
    documents = list(read_bytes(text.encode(), f"a.{suffix}"))
    assert documents and not any("damaged" in (document.error or "") for document in documents)
