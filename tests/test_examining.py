"""From files to results, through the commands that share that path."""

import json

import pyarrow.parquet as pq
import pytest
import toy
from made_files import message, needs_ocr, picture, saved, zipped

from pasa import Detector, Profile
from pasa.documents import Document
from pasa.errors import ModelError
from pasa.examining import examine


@pytest.fixture
def marked(profile):
    return toy.marked_text(profile, 120)


@pytest.fixture(params=["detect", "scan"])
def results(request, pasa, profile_dir, tmp_path_factory):
    def run(*arguments):
        if request.param == "detect":
            _, printed, errors = pasa(
                "detect", "--profile", profile_dir, "--fast", "--format", "jsonl", *arguments
            )
            return [json.loads(line) for line in printed.splitlines()] or errors
        out = tmp_path_factory.mktemp("out")
        _, printed, errors = pasa("scan", "--profile", profile_dir, "--out", out, "--workers", 1, *arguments)
        return pq.read_table(out / "shards").to_pylist() if printed else errors

    return run


@pytest.mark.parametrize(("failure", "cause"), [(MemoryError(), "memory"), (RuntimeError("odd"), "odd")])
def test_a_text_that_cannot_be_scored_spoils_only_itself(failure, cause, profile_dir, marked):
    class Fragile(Detector):
        def detect_many(self, texts, **options):
            if "bad" in texts:
                raise failure
            return super().detect_many(texts, **options)

    documents = [Document(number, "a", text) for number, text in enumerate([marked, "bad", "Hi.", marked])]
    found = [result for _, result in examine(Fragile(profile_dir, fast=True), documents)]
    assert [result.verdict for result in found] == ["marked", "unreadable", "too_little_text", "marked"]
    assert cause in found[1].reason
    failure = ModelError("no model")
    with pytest.raises(ModelError):
        list(examine(Fragile(profile_dir, fast=True), documents))


def test_an_archive_gives_each_part_its_verdict(results, marked, tmp_path):
    mail = message(toy.plain_text())
    mail.add_attachment(marked, filename="essay.txt")
    members = {
        "a.eml": mail.as_bytes(),
        "b.csv": f'Review ID,Review,Response\n7,"{marked}","{toy.plain_text()}"\n',
    }
    (tmp_path / "class.zip").write_bytes(zipped(members))
    assert [
        (row["id"], row["part"], row["author"], row["verdict"]) for row in results(tmp_path / "class.zip")
    ] == [
        ("a.eml", "plain body", "a@example.org", "not_found"),
        ("essay.txt", "whole text", "a@example.org", "marked"),
        ("7", "column 'Review'", None, "marked"),
        ("7", "column 'Response'", None, "not_found"),
    ]


def test_short_messages_get_a_verdict_together(results, marked, tmp_path):
    texts = {"Ann": marked.split(), "Bo": toy.plain_text().split()}
    rows = [
        {"from": who, "text": " ".join(texts[who][n : n + 10])} for n in range(0, 100, 10) for who in texts
    ]
    (tmp_path / "chat.json").write_text(json.dumps(rows))
    assert {row["verdict"] for row in results(tmp_path / "chat.json")} == {"too_little_text"}
    joined = results(tmp_path / "chat.json", "--group-by", "from")
    assert [(row["label"], row["verdict"]) for row in joined] == [
        ("from Ann, 10 texts", "marked"),
        ("from Bo, 10 texts", "not_found"),
    ]


def test_excluded_text_may_come_in_any_format(results, marked, tmp_path):
    (tmp_path / "answer.txt").write_text(f"{marked}\n\n{toy.plain_text()}")
    (tmp_path / "question.html").write_text(f"<h1>Task</h1><p>{marked}")
    (tmp_path / "empty.txt").touch()
    assert results(tmp_path / "answer.txt")[0]["verdict"] == "marked"
    (row,) = results(tmp_path / "answer.txt", "--exclude", tmp_path / "question.html")
    assert row["verdict"] == "not_found" and row["excluded"]
    assert "No such file" in results(tmp_path / "answer.txt", "--exclude", tmp_path / "gone.txt")
    assert "holds no text" in results(tmp_path / "answer.txt", "--exclude", tmp_path / "empty.txt")


def test_what_an_exclusion_leaves_out_is_named(pasa, profile_dir, tmp_path):
    (tmp_path / "a.csv").write_text(f"text,notes\nHi.,{toy.plain_text()}\n")
    status, _, errors = pasa(
        "detect", "--profile", profile_dir, "--fast", tmp_path / "a.csv", "--exclude", tmp_path / "a.csv"
    )
    assert status == 0 and "not excluded" in errors and "column 'notes'" in errors


def test_a_tenant_can_be_named(results, pasa, profile_dir, tmp_path):
    pasa("tenants", "add", "acme", "globex", "--profile", profile_dir)
    (tmp_path / "a.txt").write_text(toy.marked_text(Profile.load(profile_dir).for_marking("acme"), 120))
    found = [results(tmp_path / "a.txt", "--tenant", name)[0] for name in ("acme", "globex")]
    assert [(row["verdict"], row["tenant"]) for row in found] == [("marked", "acme"), ("not_found", None)]
    assert "initech" in results(tmp_path / "a.txt", "--tenant", "initech")


@needs_ocr
@pytest.mark.slow
def test_a_scanned_page_is_found_and_says_that_ocr_was_used(pasa, profile_dir, marked, tmp_path):
    (tmp_path / "page.png").write_bytes(saved(picture(marked), "PNG"))
    row = json.loads(
        pasa("detect", "--profile", profile_dir, "--fast", "--format", "jsonl", tmp_path / "page.png")[1]
    )
    assert row["verdict"] == "marked" and row["ocr"]
