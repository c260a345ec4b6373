import csv
import hashlib
import io
import json
import math

import conversions
import numpy as np
import pytest
import toy
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from pasa import Profile
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.profiles import keyring, storage
from pasa.reports import signing
from pasa.schemes import complete_parameters

CONTRACT = {"id", "source", "verdict", "reason", "p_value", "log10_p", "tokens", "match", "spans"}


@pytest.fixture(autouse=True)
def known_keys(monkeypatch):
    seeds = iter(range(100))
    monkeypatch.setattr(Key, "generate", lambda: Key(bytes([next(seeds)]) * 32))


@pytest.fixture
def batch(tmp_path, profile):
    rows = [
        {"id": "=cmd", "text": toy.marked_text(profile)},
        {"id": 7, "text": toy.plain_text()},
        {"id": "short", "text": "Hi."},
    ]
    (tmp_path / "in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    return tmp_path / "in.jsonl"


@pytest.fixture
def detect(pasa, profile_dir):
    return lambda *arguments: pasa("detect", "--profile", profile_dir, "--fast", *arguments)


def parsed(output):
    return [json.loads(line) for line in output.splitlines()]


def test_jsonl_keeps_the_contract(detect, batch, profile):
    status, output, errors = detect(batch, "--format", "jsonl")
    rows = parsed(output)
    assert status == 0
    assert [(row["id"], row["verdict"]) for row in rows] == [
        ("=cmd", "marked"),
        (7, "not_found"),
        ("short", "too_little_text"),
    ]
    assert all(row.keys() >= CONTRACT and "detail" not in row for row in rows)
    assert (rows[0]["source"], rows[0]["profile"], rows[0]["key_id"]) == (str(batch), "toy", profile.key.id)
    assert rows[2]["p_value"] is rows[2]["log10_p"] is None
    assert "2 texts tested" in errors and "0.0002 false alarms" in errors


def test_an_unreadable_input_keeps_its_place_and_sets_the_status(detect, batch, tmp_path):
    status, output, _ = detect(tmp_path / "gone.txt", batch, "--format", "jsonl")
    assert status == 1 and [row["verdict"] for row in parsed(output)][:2] == ["unreadable", "marked"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["text", "jsonl", "csv", "html"])
@pytest.mark.parametrize(("size", "scanned"), [((550, 750), True), ((100, 100), False)])
def test_a_verdict_on_a_partly_scanned_pdf_says_so(detect, tmp_path, form, size, scanned):
    (tmp_path / "a.pdf").write_bytes(conversions.as_pdf_with_picture(toy.plain_text(), *size))
    status, output, _ = detect(tmp_path / "a.pdf", "--format", form)
    assert status == 0 and "not_found" in output
    assert ("pictures fill 1 of 2 pages" in output) == scanned


def test_order_holds_across_batches(detect, tmp_path):
    (tmp_path / "many.jsonl").write_text('{"text": "a"}\nbroken\n{"text": "b"}\n' * 50)
    rows = parsed(detect(tmp_path / "many.jsonl", "--format", "jsonl")[1])
    assert [(row["id"], row["verdict"] == "unreadable") for row in rows] == [
        (n, n % 3 == 2) for n in range(1, 151)
    ]


def test_standard_input_as_text_or_rows(detect, batch, profile, monkeypatch):
    for content, count in ((toy.marked_text(profile).encode("utf-16"), 1), (batch.read_bytes(), 3)):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
        rows = parsed(detect("-", "--format", "jsonl")[1])
        assert (len(rows), rows[0]["source"], rows[0]["verdict"]) == (count, "-", "marked")


def test_the_other_formats(detect, batch):
    text = detect(batch)[1].splitlines()
    assert text[0].startswith(f"{batch} [=cmd]: marked: p = ") and "false alarms" in text[-1]
    rows = list(csv.DictReader(io.StringIO(detect(batch, "--format", "csv")[1])))
    assert [row["id"] for row in rows] == ["'=cmd", "7", "short"]
    page = detect(batch, "--format", "html")[1]
    assert "<mark" in page and "<svg" in page


def test_detail_and_text_column(detect, profile, tmp_path):
    (tmp_path / "a.csv").write_text(f"text,other\nHi.,{toy.marked_text(profile)}\n")
    (row,) = parsed(detect(tmp_path / "a.csv", "--text-column", "other", "--detail", "--format", "jsonl")[1])
    assert row["verdict"] == "marked" and len(row["detail"]) == row["tokens"]


@pytest.mark.parametrize("form", ["jsonl", "html"])
def test_signed_output_verifies(detect, batch, tmp_path, form):
    public = signing.Signer.generate().save(tmp_path / "signer.pem")
    output = detect(batch, "--format", form, "--sign", tmp_path / "signer.pem")[1]
    records = signing.verify(output.encode(), signing.load_public_key(public))
    assert [record["verdict"] for record in records] == ["marked", "not_found", "too_little_text"]
    assert records[0]["file_sha256"] == hashlib.sha256(batch.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    "wrong",
    [
        ["--fpr", "2"],
        ["--sign", "key.pem"],
        ["--sign", "gone.pem", "--format", "jsonl"],
        ["--prompt", "Why?"],
        ["--case", "17"],
        ["--detail", "--format", "csv"],
        ["--profile", "gone"],
        ["-", "-"],
        [""],
    ],
    ids=" ".join,
)
def test_a_wrong_call_gets_one_line_and_status_2(detect, batch, wrong):
    status, output, errors = detect(batch, *wrong)
    assert (status, output, errors.count("\n")) == (2, "", 1)


def test_a_rows_prompt_is_used_only_on_request(pasa, tiny_model, tmp_path):
    profile = toy.make_profile(tmp_path / "tiny", "paper", tiny_model)
    prompt = toy.plain_text(20, 5)
    row = {"text": toy.marked_text(profile, 60)}
    (tmp_path / "bare.jsonl").write_text(json.dumps(row))
    (tmp_path / "full.jsonl").write_text(json.dumps({**row, "prompt": prompt}))

    def log10_p(name, *options):
        common = ["--profile", tmp_path / "tiny", "--device", "cpu", "--format", "jsonl"]
        return parsed(pasa("detect", *common, tmp_path / name, *options)[1])[0]["log10_p"]

    assert log10_p("full.jsonl") == log10_p("bare.jsonl") != log10_p("full.jsonl", "--use-prompts")
    assert log10_p("full.jsonl", "--use-prompts") == log10_p("bare.jsonl", "--prompt", prompt)


def word_level_profile(folder):
    """The toy language under another tokenizer, with other ids, and a text marked with it."""
    vocabulary = {"\u2581" + word: number for number, word in enumerate(reversed(toy.WORDS))}
    tokenizer = Tokenizer(models.WordLevel({**vocabulary, "?": len(vocabulary)}, "?"))
    tokenizer.pre_tokenizer, tokenizer.decoder = pre_tokenizers.Metaspace(), decoders.Metaspace()
    parameters = complete_parameters("layered", {"common": 0.01})
    settings = {"scheme": "layered", "parameters": parameters, "model": "words", "surrogate": "words"}
    storage.write(folder, settings, tokenizer, SemanticMap.of(range(len(vocabulary) + 1)))
    profile, history = Profile.load(folder), []
    marker, ids = profile.scheme.marker(profile.key, 0), np.arange(len(vocabulary))
    for _ in range(100):
        history.append(marker.choose(history, ids, toy.next_word(len(history))))
    return tokenizer.decode(history)


def test_several_tokenizers_name_the_one_that_matches_and_pay_for_all(detect, profile, profile_dir, tmp_path):
    paper = toy.make_profile(tmp_path / "paper", "paper")
    texts = [toy.marked_text(profile, 60), word_level_profile(tmp_path / "words"), toy.plain_text()]
    (tmp_path / "a.json").write_text(json.dumps(texts))
    arguments = [tmp_path / "a.json", "--format", "jsonl"]
    others = ["--profile", tmp_path / "words", "--profile", tmp_path / paper.name, "--profile", profile_dir]
    alone, together = parsed(detect(*arguments)[1]), parsed(detect(*arguments, *others)[1])
    assert [row["verdict"] for row in alone] == ["marked", "not_found", "not_found"]
    assert [row["verdict"] for row in together] == ["marked", "marked", "not_found"]
    assert [row["profile"] for row in together[:2]] == ["toy", "words"]
    assert together[0]["log10_p"] == pytest.approx(alone[0]["log10_p"] + math.log10(3))


@pytest.fixture
def answers(tmp_path, profile):
    """Four human answers under one marked question, which is in question.txt."""
    question = toy.marked_text(profile, 60)
    (tmp_path / "question.txt").write_text(question)
    rows = "".join(f"s{n},{question}. {toy.plain_text(80, n + 1)}\n" for n in range(4))
    (tmp_path / "class.csv").write_text(f"student_id,text\n{rows}")
    return tmp_path / "class.csv"


def test_a_shared_question_is_pointed_out_and_its_exclusion_is_signed(detect, answers, tmp_path):
    _, output, errors = detect(answers, "--format", "jsonl")
    assert [row["spans"][0]["shared_with"] for row in parsed(output)] == [3] * 4
    assert "4 texts share the marked passage" in errors and "--exclude" in errors
    assert "4 texts share this marked passage" in detect(answers, "--format", "html")[1]

    question = tmp_path / "question.txt"
    signing.Signer.generate().save(tmp_path / "signer.pem")
    options = ("--exclude", question, "--format", "jsonl", "--sign", tmp_path / "signer.pem")
    for row in parsed(detect(answers, *options)[1]):
        assert row["verdict"] == "not_found" and row["excluded"][0]["start"] == 0
        assert row["exclude_sha256"] == [hashlib.sha256(question.read_bytes()).hexdigest()]


def test_a_long_run_is_streamed_and_names_a_shared_passage_at_its_end(detect, answers, monkeypatch):
    monkeypatch.setattr("pasa.examining.BATCH_CHARACTERS", 1)
    _, output, errors = detect(answers, "--format", "jsonl")
    assert [row["spans"][0]["shared_with"] for row in parsed(output)] == [None] * 4
    assert "4 texts share the marked passage" in errors


def test_a_folder_of_reports_hands_over_one_case_without_the_others(
    detect, pasa, profile, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    texts = {
        "../../zoë": toy.marked_text(profile),
        "xavier": toy.plain_text(),
        "quincy": toy.plain_text(seed=1),
    }
    table, out = tmp_path / "class.csv", tmp_path / "cases"
    table.write_text("student_id,text\n" + "".join(f"{name},{text}\n" for name, text in texts.items()))
    status, output, _ = detect(table, "--out", out, "--case", "Term 2/17")
    assert (status, output.count("\n")) == (0, 4)
    reports = sorted(out.glob("[0-9]*"))
    assert [report.name for report in reports][0] == "1-student-id-zoë-row-2.html"
    check = ("--public-key", tmp_path / "config/pasa/signing.pub.pem", "--text")
    for report, own in zip(reports, texts, strict=True):
        page = report.read_text()
        for name, text in texts.items():
            assert (name in page) == (text[300:340] in page) == (name == own)
        assert "Term 2/17" in page and "With 3 texts tested" in page
        assert f'href="{report.name}"' in (out / "index.html").read_text()
        (tmp_path / "own.txt").write_text(texts[own])
        assert pasa("verify", report, *check, tmp_path / "own.txt")[0] == 0
        assert pasa("verify", report, *check, table)[0] == 1
    assert pasa("verify", out / "index.html", *check, table)[0] == 0
    assert detect(table, "--out", out)[0] == 2


def test_a_tenant_and_a_compromised_key_are_shown_and_signed(detect, profile, profile_dir, tmp_path):
    keyring.edit(profile.keyring_path, lambda ring: ring.with_tenants(["acme", "globex"]))
    (tmp_path / "a.txt").write_text(toy.marked_text(Profile.load(profile_dir).for_marking("acme")))
    keyring.rotate(profile.keyring_path)
    keyring.edit(profile.keyring_path, lambda ring: ring.ending(profile.key.id, "compromised"))
    public = signing.Signer.generate().save(tmp_path / "signer.pem")
    page = detect(tmp_path / "a.txt", "--format", "html", "--sign", tmp_path / "signer.pem")[1]
    [record] = signing.verify(page.encode(), signing.load_public_key(public))
    assert (record["tenant"], record["key_state"]) == ("acme", "compromised")
    assert [key["state"] for key in record["tried"][0]["keys"]] == ["compromised", "active"]
    assert "<dd>acme</dd>" in page and "proves nothing" in page and "compromised since 20" in page
    assert ": not_found: " in detect(tmp_path / "a.txt", "--tenant", "globex")[1]
