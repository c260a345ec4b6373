"""Nested JSON, in the shapes that chat programs export and APIs return."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_files import OTHER, PROSE, read

from pasa.documents import records

WHEN, SECONDS = "2023-10-16T23:18:56+00:00", 1697498336


def found(value, *columns, **options):
    return read(json.dumps(value, indent=1), "a.json", *columns, **options)


def chatgpt(turns):
    nodes = {
        f"n{n}": {
            "id": f"n{n}",
            "message": {
                "id": f"n{n}",
                "author": {"role": who, "name": None},
                "create_time": SECONDS + 0.5,
                "content": {"content_type": "text", "parts": [{"asset_pointer": "file"}, text]},
                "metadata": {"model_slug": "m"},
            },
        }
        for n, (who, text) in enumerate([("system", ""), *turns])
    }
    return [
        {"title": "A chat", "create_time": 1e9, "mapping": {"root": {"id": "root", "message": None}, **nodes}}
    ]


def claude(turns):
    messages = [
        {
            "uuid": f"m{n}",
            "text": text,
            "content": [{"type": "text", "text": text}],
            "sender": who,
            "created_at": WHEN,
        }
        for n, (who, text) in enumerate(turns)
    ]
    return [
        {"uuid": "c", "name": "A chat", "summary": "", "account": {"uuid": "a"}, "chat_messages": messages}
    ]


def telegram(turns):
    messages = [
        {
            "id": n,
            "type": "message",
            "date": WHEN,
            "from": who,
            "text": [text[:3], {"type": "bold", "text": text[3:]}],
            "text_entities": [{"type": "plain", "text": text[:3]}, {"type": "bold", "text": text[3:]}],
        }
        for n, (who, text) in enumerate(turns)
    ]
    return {"name": "A chat", "type": "private_group", "id": 5, "messages": messages}


def slack(turns):
    def blocks(text):
        return [
            {
                "type": "rich_text",
                "elements": [{"type": "section", "elements": [{"type": "text", "text": text}]}],
            }
        ]

    return [
        {"type": "message", "user": who, "ts": f"{SECONDS}.000200", "text": text, "blocks": blocks(text)}
        for who, text in turns
    ]


def discord(turns):
    messages = [
        {
            "id": str(n),
            "timestamp": WHEN,
            "content": text,
            "author": {"id": "9", "name": who, "nickname": "N"},
        }
        for n, (who, text) in enumerate(turns)
    ]
    return {"guild": {"id": "1", "name": "G"}, "channel": {"id": "2", "topic": None}, "messages": messages}


def messenger(turns):
    messages = [
        {"sender_name": who, "timestamp_ms": SECONDS * 1000, "content": text.encode().decode("latin-1")}
        for who, text in turns
    ]
    return {"participants": [{"name": who} for who, _ in turns], "messages": messages, "title": "A chat"}


@pytest.mark.parametrize("export", [chatgpt, claude, telegram, slack, discord, messenger])
def test_each_message_is_one_item_with_its_speaker_and_time(export):
    turns = [("Ann", "Why so?"), ("Bo", PROSE), ("Ann", "Thanks")]
    messages = found(export(turns), group_by="author")
    assert [(each.author, each.error or each.text) for each in messages] == turns
    assert [each.group for each in messages] == ["Ann", "Bo", "Ann"]
    assert len({each.id for each in messages}) == 3
    assert {(each.sent, each.skipped, each.column) for each in messages} == {(WHEN, (), messages[0].column)}
    advised = found(export([("Bo", PROSE)]), "nothing")[0].error.split("'")[3]
    assert PROSE in [each.text for each in found(export(turns), advised)]


@pytest.mark.parametrize(
    ("reply", "part"),
    [
        (
            {"id": "r", "choices": [{"index": 0, "message": {"role": "assistant", "content": PROSE}}]},
            "choices.0.message.content",
        ),
        ({"id": "r", "role": "assistant", "content": [{"type": "text", "text": PROSE}]}, "'content'"),
        (
            {"candidates": [{"content": {"role": "assistant", "parts": [{"text": PROSE}]}}]},
            "candidates.0.content.parts",
        ),
        (
            {
                "output": [
                    {"type": "reasoning"},
                    {"role": "assistant", "content": [{"type": "output_text", "text": PROSE}]},
                ]
            },
            "output.1.content",
        ),
    ],
)
def test_a_saved_api_reply(reply, part):
    *empty, answer = found(reply)
    assert (answer.text, answer.author, answer.part) == (PROSE, "assistant", f"field {part}")
    assert not any(each.error or each.text for each in empty)


@pytest.mark.parametrize(
    ("record", "part"),
    [
        ({"author": "Ann", "summary": OTHER, "chat_messages": [{"text": PROSE}]}, "chat_messages.0.text"),
        ({"author": "Ann", "message": OTHER, "replies": [{"message": PROSE}]}, "replies.0.message"),
        ({"author": "Ann", "text": OTHER, "replies": [{"text": PROSE}]}, "replies.0.text"),
    ],
)
def test_a_record_is_not_judged_on_one_field_nor_a_reply_credited_to_its_author(record, part):
    own, nested = found([record], group_by="author")
    assert (own.text, own.author, own.group) == (OTHER, "Ann", "Ann")
    assert (nested.text, nested.part, nested.author, nested.group) == (PROSE, f"field {part}", None, None)


def test_beside_text_the_rest_is_listed_and_can_be_named():
    record = {"id": 1, "text": "Short.", "draft": OTHER, "notes": [{"body": PROSE}]}
    (document,) = found(record)
    assert (document.text, document.skipped) == ("Short.", ("field 'draft'", "field notes.0.body"))
    for name in ("body", "notes.body", "notes.0.body", "notes.*.body"):
        assert [each.text for each in found(record, "Draft", name)] == [OTHER, PROSE]


def test_ids_and_groups_from_the_objects_around():
    rows = [{"student_id": 47, "who": {"seat": "B2"}, "answers": [{"body": PROSE}, {"body": OTHER}]}]
    assert [(each.id, each.label) for each in found(rows)] == [
        ("47#1", "student_id 47, item 1"),
        ("47#2", "student_id 47, item 2"),
    ]
    assert {
        (each.id[:2], each.group) for each in found(rows, id_column="who.seat", group_by="student_id")
    } == {("B2", "47")}


@pytest.mark.parametrize("options", [{}, {"group_by": "author"}, {"id_column": "user"}])
def test_the_short_cut_for_plain_rows_changes_nothing(options, monkeypatch):
    rows = [
        {"text": PROSE},
        {"id": 4, "text": PROSE, "user": "Ann", "date": WHEN, "prompt": "Why?", "body": "a b"},
    ]
    quick = found(rows, **options) + found({"data": rows}, **options)
    monkeypatch.setattr(records, "_is_plain", lambda record: False)
    assert quick == found(rows, **options) + found({"data": rows}, **options)


KEYS = st.sampled_from(["text", "content", "parts", "message", "author", "id", "type", "prompt", "x", "y"])
VALUES = st.recursive(
    st.sampled_from(["PROSE", "PROSE", "hi", "", None, 3]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=10,
)


@given(st.dictionaries(KEYS, VALUES, max_size=4), st.sampled_from([(), ("x",), ("content",)]))
def test_no_prose_goes_untested_in_silence(record, columns):
    first, *rest = json.dumps(record).split("PROSE")
    texts = [f"{number:03} {OTHER}" for number in range(len(rest))]
    documents = read(first + "".join(map(str.__add__, texts, rest)), "a.json", *columns)
    assert not any("damaged" in (each.error or "") for each in documents)
    counts = [sum(text in each.text for each in documents) for text in texts]
    assert max(counts, default=0) <= 1
    assert all(counts) or any(each.skipped or each.error for each in documents)
