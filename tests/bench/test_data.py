import json
import sys
from types import SimpleNamespace

import pytest
import toy

from pasa.bench import data
from pasa.bench.cache import Cache
from pasa.bench.excerpts import first_tokens, last_tokens, of_length
from pasa.bench.interfaces import Sample
from pasa.bench.suite import Data, Hub
from pasa.errors import PasaError, UsageError

ROWS = [{"id": i, "text": f"one two three\u2028four {i}", "lang": "en" if i % 2 else "fr"} for i in range(6)]


def load(folder, content, **settings):
    (folder / "rows.jsonl").write_bytes(content)
    return data.load("mine", Data(file="rows.jsonl", **settings), folder, Cache(folder))


def lines(ending="\n"):
    return "".join(json.dumps(row, ensure_ascii=False) + ending for row in ROWS)


def test_rows_are_filtered_grouped_reserved_and_given_a_prompt(tmp_path):
    found = load(
        tmp_path, lines().encode(), where={"lang": ["en"]}, group="lang", reserve=1, prompt_characters=9
    )
    assert [row.id for row in found.rows] == ["1", "3"]
    assert [row.id for row in found.reserved] == ["5"]
    assert found.rows[0] == data.Row("1", "one two", " three\u2028four 1", ROWS[1]["text"], "en")


def test_a_file_saved_on_windows_gives_the_same_rows(tmp_path):
    assert load(tmp_path, lines("\r\n\r\n").encode("utf-8-sig")) == load(tmp_path, lines().encode())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"text": "a"}\n{"text": ', "line 2 is not UTF-8 JSON"),
        (b"\xff\xfe", "line 1 is not UTF-8 JSON"),
        (b"[" * 100_000, "line 1 is not UTF-8 JSON"),
        (b'{"body": "a"}', 'needs a string "text"'),
        (b'{"text": "a", "prompt": 3}', 'needs a string "text"'),
        (b"", "0 usable rows"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, content)


def test_hub_rows_are_fetched_once_and_a_wrong_column_is_explained(tmp_path, monkeypatch):
    calls = []

    def load_dataset(*arguments, **options):
        calls.append((arguments, options))
        return ({"question": f"q{i}", "answer": f"a{i}"} for i in range(10**9))

    monkeypatch.setitem(sys.modules, "datasets", SimpleNamespace(load_dataset=load_dataset))
    spec = Data(hub=Hub(path="some/set", name="pair", prompt="question", text="answer", rows=3))
    for _ in range(2):
        rows = data.load("mine", spec, None, Cache(tmp_path)).rows
    assert [(row.prompt, row.text) for row in rows] == [("q0", "a0"), ("q1", "a1"), ("q2", "a2")]
    assert calls == [(("some/set", "pair"), {"split": "train", "streaming": True})]
    with pytest.raises(PasaError, match="check its name and columns"):
        data.load("mine", Data(hub=Hub(path="some/set")), None, Cache(tmp_path))


def test_the_builtin_text_needs_no_folder(tmp_path):
    rows = data.load("mine", Data(file="absent.jsonl", builtin="python-docs"), None, Cache(tmp_path)).rows
    assert len({row.whole for row in rows}) > 50
    assert all(row.prompt + row.text == row.whole for row in rows)


def test_excerpts_have_the_number_of_tokens_asked_for():
    text, words = " " + toy.plain_text(30), toy.plain_text(30).split()
    assert first_tokens(toy.tokenizer(), text, 10).split() == words[:10]
    assert last_tokens(toy.tokenizer(), text, 10).split() == words[-10:]
    assert first_tokens(toy.tokenizer(), text, 30) == last_tokens(toy.tokenizer(), text, 31) == text


def test_negatives_are_cut_to_length_and_short_ones_joined_last():
    pool = [Sample(" " + toy.plain_text(length, length)) for length in (25, 60, 26, 50, 10)]
    found = of_length(toy.tokenizer(), pool, 40, 5)
    assert [len(toy.tokenizer().encode(sample.text)) for sample in found] == [40, 40, 40]
    assert pool[1].text.startswith(found[0].text)
    assert found[2].text.startswith(pool[0].text)
