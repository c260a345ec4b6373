"""Which cells of a table are tested, and what each is called."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_files import OTHER, PROSE, read

from pasa.documents import Selection, grouped, limits

QUESTION = "In your own words, describe what happened at the harbour and why it mattered"


def table(*rows, **options):
    stream = io.StringIO()
    csv.writer(stream, **options).writerows(rows)
    return stream.getvalue()


def parts(content, *columns, **options):
    return [(each.part, each.error or each.text) for each in read(content, "a.csv", *columns, **options)]


@pytest.mark.parametrize(
    ("headings", "cells", "expected"),
    [
        ("Review ID,Reviewer,Rating,Review,Response", [7, "Ann", 5, PROSE, OTHER], ["Review", "Response"]),
        ("id,message,submission", [7, OTHER, PROSE], ["message", "submission"]),
        ("Article,Stars,Comment", ["Steel kettle", 5, PROSE], ["Comment"]),
        ("Text,Reply", [PROSE, OTHER], ["Text", "Reply"]),
        ("Name,Meinung", ["Ann", "昨天晚上城里下了一场大雨，很多街道都被水淹了。"], ["Meinung"]),
        ("Review,Response", ["It broke.", OTHER], ["Review", "Response"]),
    ],
)
def test_each_column_of_prose_is_an_item(headings, cells, expected):
    names = headings.split(",")
    assert parts(table(names, cells)) == [(f"column {name!r}", cells[names.index(name)]) for name in expected]


def test_text_alone_is_tested_and_the_others_are_listed():
    content = table(["id", "text", "reply", "prompt", "stars"], [1, "Short.", OTHER, PROSE, 5])
    (document,) = read(content, "a.csv")
    assert (document.text, document.skipped) == ("Short.", ("column 'reply'", "column 'prompt'"))
    assert parts(content, "reply", "B") == [("column 'reply'", OTHER), ("column 'text'", "Short.")]


def test_prose_that_first_appears_far_down_is_tested_or_listed():
    rows = [[number, OTHER, ""] for number in range(60)] + [[60, OTHER, PROSE]]
    assert parts(table(["id", "body", "extra"], *rows))[-1] == ("column 'extra'", PROSE)
    assert read(table(["id", "text", "extra"], *rows), "a.csv")[-1].skipped == ("column 'extra'",)
    (late,) = read(table(["id", "extra"], *([number, ""] for number in range(60)), [60, PROSE]), "a.csv")
    assert (late.text, late.skipped) == (PROSE, ("60 rows above, with no prose",))


@pytest.mark.parametrize(
    "headings",
    [
        [["Student", "", "Answers"], ["Number", "Date", "Essay"]],
        [["Student ID", "Date", "Answers"], ["", "", "Open-Ended Response"]],
        [["Nr", "Datum", "Aufsatz"], ["Number", "Day", "What they wrote"]],
        [["id", "date", "text"], ["Kennung", "Datum", "Aufsatz"]],
        [
            ["Nr", "Start", "Q1"],
            ["Number", "Start Date", QUESTION],
            ['{"ImportId":"a"}', '{"ImportId":"b"}', '{"ImportId":"c"}'],
        ],
        [["Number", "Timestamp", QUESTION]],
        [[QUESTION * 2], ["Exported", "2024-01-01"], [], ["Number", "Day", "Aufsatz"]],
    ],
    ids=range(7),
)
def test_headings_are_never_scored_as_a_row(headings):
    found = read(table(*headings, [47, "2024-01-02 10:00", PROSE], [48, "2024-01-03 11:00", OTHER]), "a.csv")
    assert [each.text for each in found] == [PROSE, OTHER]
    assert found[0].label.endswith(f"row {len(headings) + 1}")


@pytest.mark.parametrize(
    "first", [["Ann", "", "Great"], ["Ann", "N/A", "Great"], ["Ann", "five", OTHER], ["", "", "Why?"]]
)
def test_an_odd_first_row_is_still_a_row(first):
    found = read(table(["Name", "Stars", "Comment"], first, ["Bo", 4, PROSE], ["Cy", 5, PROSE]), "a.csv")
    assert [each.text for each in found] == [first[2], PROSE, PROSE]


def test_a_table_with_no_headings_loses_no_row():
    for first in (["user", PROSE], ["Ann", f"{PROSE * 4} Why?"], ["2024-01-02", f"{OTHER} Why?"]):
        assert [text for _, text in parts(table(first, ["user", OTHER]))] == [first[1], OTHER]


@pytest.mark.parametrize("joint", [",", ";", "\t", ", "])
def test_a_form_with_any_delimiter(joint):
    question, answer = (f'"{cell}"' if "," in joint else cell for cell in (QUESTION, PROSE))
    rows = [["Timestamp", "student_id", question], ["2024-01-02", "s1", answer], ["2024-01-03", "s2", answer]]
    content = "".join(joint.join(row) + "\n" for row in rows)
    for saved in (content, content.replace(', "', ',"')):
        assert [(each.id, each.text) for each in read(saved, "a.csv")] == [("s1", PROSE), ("s2", PROSE)]


WORDS = st.sampled_from(["Ann", "text", "essay", "user", "no", "7", ""])


@given(
    st.sampled_from([["id", "Aufsatz"], ["kind", "content"], ["Art", "Meinung"], ["", "text"]]),
    st.lists(st.tuples(WORDS, WORDS | st.just(PROSE)), max_size=4),
    st.sampled_from([[], [["My export"], []]]),
    st.sampled_from(",;\t"),
)
def test_values_that_read_like_headings_cost_no_prose(headings, rows, title, delimiter):
    found = parts(table(*title, headings, ["Bo", OTHER], *rows, delimiter=delimiter))
    assert [text for _, text in found if len(text) > 9] == [
        OTHER,
        *(text for _, text in rows if text == PROSE),
    ]


def test_advice_for_a_form_names_columns_that_work():
    content = table([f"{QUESTION} to you?", f"{QUESTION} to them?"], [PROSE, OTHER])
    assert [text for _, text in parts(content)] == [PROSE, OTHER]
    assert [text for _, text in parts(content, f"{QUESTION} to them?")] == [OTHER]
    advised = parts(content, "essay")[0][1].split("'")[3]
    assert PROSE in [text for _, text in parts(content, advised)]


def test_a_label_says_what_it_is_and_counts_rows_as_a_spreadsheet_does():
    def labels(*headings, **options):
        content = "sep=,\n" + table(
            ["Class 4"], [], [*headings, "essay"], [9, 47, f"{PROSE}\n\nEnd"], [9, 123, OTHER]
        )
        return [(each.id, each.error or each.label) for each in read(content, "a.csv", **options)]

    assert labels("paid", "seat") == [(5, "row 4"), (8, "row 5")]
    assert labels("paid", "seat", id_column="Seat") == [("47", "seat 47, row 4"), ("123", "seat 123, row 5")]
    for name in ("student_id", "Review ID", "studentId", "ID number"):
        assert labels("course_id", name)[1] == ("123", f"{name} 123, row 5")
    assert "'seat', 'essay': name one with --id-column" in labels("paid", "seat", id_column="x")[0][1]


def test_a_reply_is_neither_credited_to_the_reviewer_nor_joined_to_their_reviews():
    content = table(
        ["Reviewer", "Review", "Response"], ["Ann", PROSE, OTHER], ["Ann", "Fine.", ""], ["", "Good.", ""]
    )
    assert {each.author for each in read(content, "a.csv") + read(content, "a.csv", "Response")} == {None}
    assert read(table(["Reviewer", "Review"], ["Ann", PROSE]), "a.csv")[0].author == "Ann"
    alone, reviews, replies = grouped(
        read(content, "a.csv", group_by="reviewer"), Selection(group_by="reviewer")
    )
    assert alone.text == "Good." and alone.part == "column 'Review', alone, as it has no 'reviewer'"
    assert (reviews.id, reviews.label, reviews.part) == ("Ann", "reviewer Ann, 2 texts", "column 'Review'")
    assert [(piece.label, reviews.text[piece.start : piece.end]) for piece in reviews.pieces] == [
        ("row 2", PROSE),
        ("row 3", "Fine."),
    ]
    assert (replies.text, replies.part) == (OTHER, "column 'Response'")


CELLS = st.text('ab ,"\n', max_size=20) | st.builds(
    str.__mul__, st.text('ab,"\n', min_size=1, max_size=4), st.just(300)
)


@given(st.lists(CELLS, min_size=1, max_size=5))
def test_a_cell_past_the_limit_is_one_unreadable_row(cells):
    content = table(
        ["id", "text"], *([number, cell] for number, cell in enumerate(cells)), lineterminator="\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "TEXT_CHARACTERS", 200)
        found = read(content, "a.csv")
    assert [None if each.error else each.text for each in found] == [
        cell if len(cell) < 200 else None for cell in cells
    ]
    assert [each.label.split()[-1] for each in found] == [str(number + 2) for number in range(len(cells))]


@pytest.mark.parametrize("last", ['z,"quoted"\n', "z,plain\n"])
def test_a_stray_quote_before_more_than_the_limit_loses_no_row(last, monkeypatch):
    monkeypatch.setattr(limits, "TEXT_CHARACTERS", 200)
    found = read('id,text\na,"never closed\n' + "b,a short row\n" * 50 + last, "a.csv")
    assert "not closed" in found[0].error and [each.id for each in found[1:]] == ["b"] * 50 + ["z"]
