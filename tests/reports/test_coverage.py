"""`pasa verify --text`: a report covers a file only if it has every text in it, under the right name."""

import hashlib
import json
from email.message import EmailMessage

import pytest
import toy

from pasa import Detector
from pasa.reports.records import text_hash
from pasa.reports.signing import Signer


class Desk:
    def __init__(self, pasa, profile, folder):
        self.pasa, self.folder, self.signer = pasa, folder, Signer.generate()
        self.public = self.signer.save(folder / "key.pem")
        self.texts = [
            toy.plain_text(40, 1),
            toy.marked_text(profile, 60),
            *(toy.plain_text(40, n) for n in (2, 3)),
        ]

    def table(self, names=("ann", "bob", "cy", "di"), heading="id", end="\n"):
        rows = [f"{heading},text", *(f"{name},{text}" for name, text in zip(names, self.texts, strict=True))]
        return self.write("class.csv", end.join(rows) + end)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_bytes(text.encode())
        return self.folder / name

    def sign(self, *arguments, form="jsonl"):
        options = ("--fast", "--format", form, "--sign", self.folder / "key.pem")
        output = self.pasa("detect", "--profile", self.folder / "toy", *options, *arguments)[1]
        return output.splitlines(keepends=True)

    def verify(self, lines, *given):
        report = self.write("report", "".join(lines))
        return self.pasa("verify", report, "--public-key", self.public, "--text", *given)

    def failure(self, lines, *given):
        status, output, errors = self.verify(lines, *given)
        assert (status, output) == (1, "")
        return errors

    def release_1(self, table, ids=("ann", "bob", "cy", "di")):
        """Lines with the fields that release 1 signed."""
        digest = hashlib.sha256(table.read_bytes()).hexdigest()
        shared = {"source": str(table), "verdict": "not_found", "file_sha256": digest, "time": "2026"}
        records = [
            {"id": n, "text_sha256": text_hash(t), **shared} for n, t in zip(ids, self.texts, strict=True)
        ]
        return [self.signer.sign_json(record).decode() for record in records]


@pytest.fixture
def desk(pasa, profile, tmp_path):
    return Desk(pasa, profile, tmp_path)


@pytest.mark.parametrize("old", [False, True])
def test_every_line_of_a_file_is_needed(desk, old):
    table = desk.table()
    lines = desk.release_1(table) if old else desk.sign(table)
    assert desk.verify(lines, table)[0] == desk.verify(lines[::-1], table)[0] == 0
    assert "bob" in desk.failure([lines[0], *lines[2:]], table)
    assert "bob" in desk.failure([lines[0], lines[0], *lines[2:]], table)
    assert "only some of that file's records" in desk.failure(lines[:1], table)
    assert "di" in desk.failure(lines[:3], table)
    assert desk.verify(lines[1:2], desk.write("one.txt", desk.texts[1]))[0] == 0
    assert desk.verify(lines, desk.table(end="\r\n"))[0] == 0


@pytest.mark.parametrize(("old", "heading"), [(False, "id"), (False, "student_id"), (True, "id")])
def test_swapped_ids(desk, old, heading):
    table = desk.table(heading=heading)
    lines = desk.release_1(table) if old else desk.sign(table)
    assert "under another name" in desk.failure(lines, desk.table(("bob", "ann", "cy", "di"), heading))


def test_rows_may_be_sorted_only_if_they_have_ids(desk):
    for heading, status in (("student_id", 0), ("grade", 1)):
        table = desk.table(heading=heading)
        lines, (head, *rows) = desk.sign(table), table.read_text().splitlines()
        assert desk.verify(lines, desk.write("class.csv", "\n".join([head, *rows[::-1]])))[0] == status


def test_swapped_columns(desk):
    human, marked = desk.texts[:2]
    lines = desk.sign(desk.write("a.csv", f"id,review,reply\n1,{human},{marked}\n"))
    swapped = desk.write("a.csv", f"id,review,reply\n1,{marked},{human}\n")
    assert "under another name" in desk.failure(lines, swapped)


def test_a_line_of_another_file_cannot_stand_in(desk):
    table = desk.table()
    lines = desk.sign(table, desk.write("copy.csv", table.read_text() + "eve,Hello\n"))
    assert "bob" in desk.failure([lines[0], *lines[2:]], table)


def test_a_line_from_another_run_cannot_stand_in(desk):
    table = desk.table()
    lines, lenient = desk.sign(table), desk.sign(table, "--fpr", "1e-300")
    assert [json.loads(run[1])["verdict"] for run in (lines, lenient)] == ["marked", "not_found"]
    assert "another run" in desk.failure([lines[0], lenient[1], *lines[2:]], table)


@pytest.mark.parametrize("form", ["jsonl", "html"])
def test_a_folder(desk, form):
    ann, bob = (desk.write(f"class/{name}.txt", desk.texts[n]) for n, name in enumerate(("ann", "bob")))
    lines = desk.sign(ann.parent, form=form)
    status, output, _ = desk.verify(lines, ann.parent)
    assert (status, output.count("\n")) == (0, 3)
    assert desk.verify(lines, desk.write("renamed.txt", desk.texts[1]))[0] == 0
    ann.write_text(desk.texts[1])
    bob.write_text(desk.texts[0])
    assert "under the name" in desk.failure(lines, ann.parent)
    assert "late.txt" in desk.failure(lines, desk.write("other/late.txt", desk.texts[2]).parent)
    assert desk.verify(lines, desk.folder / "missing")[0] == 2


@pytest.mark.parametrize("option", [("--text-column", "essay"), ("--group-by", "who")])
def test_a_file_is_read_again_as_the_report_says(desk, option):
    rows = "".join(f"ann,{text},{text[::-1]}\n" for text in desk.texts)
    lines = desk.sign(desk.write("a.csv", f"who,essay,text\n{rows}"), *option)
    assert desk.verify(lines, desk.write("a.csv", f"\ufeffwho,essay,text\n{rows}"))[0] == 0
    assert desk.failure(lines, desk.write("a.csv", f"who,essay,text\n{rows}ann,{desk.texts[0]},more\n"))


def test_release_1_is_not_failed_for_a_column_that_it_did_not_read(desk):
    rows = "".join(f"{n},{text},{text[::-1]}\n" for n, text in zip("abcd", desk.texts, strict=True))
    table = desk.write("a.csv", f"id,message,submission\n{rows}")
    status, _, errors = desk.verify(desk.release_1(table, "abcd"), table)
    assert status == 0 and errors.count("did not test") == 4


def test_release_1_numbered_its_rows_and_gave_an_attachment_no_hash(desk):
    table = desk.table(heading="student_id")
    lines = desk.release_1(table, range(2, 6))
    assert (
        desk.verify(lines, table)[0]
        == desk.verify(lines, desk.table(heading="student_id", end="\r\n"))[0]
        == 0
    )

    mail = EmailMessage()
    mail["From"], mail["Subject"] = "ann@example.org", "Essay"
    mail.set_content(desk.texts[0])
    mail.add_attachment(desk.texts[1], filename="essay.txt")
    path = desk.write("a.eml", mail.as_string())
    body = {"id": "a.eml", "source": "a.eml", "file_sha256": text_hash(mail.as_string()), "text_sha256": "1"}
    attached = {"id": "essay.txt", "source": "a.eml/essay.txt", "file_sha256": None, "text_sha256": "2"}
    lines = [
        desk.signer.sign_json({"verdict": "marked", "time": "", **each}).decode() for each in (body, attached)
    ]
    assert desk.verify(lines, path)[0] == 0 and "only some" in desk.failure(lines[:1], path)


def test_a_file_saved_over_in_mid_run_is_not_vouched_for(desk, monkeypatch):
    essay, detect_many = desk.write("essay.txt", desk.texts[1]), Detector.detect_many

    def save_over(detector, texts, **options):
        essay.write_text(desk.texts[0])
        return detect_many(detector, texts, **options)

    monkeypatch.setattr(Detector, "detect_many", save_over)
    lines = desk.sign(essay)
    assert json.loads(lines[0])["file_sha256"] == text_hash(desk.texts[1])
    assert "no record of the text" in desk.failure(lines, essay)


def test_a_signed_calibration(desk):
    table, key = desk.table(), desk.folder / "key.pem"
    options = ("--profile", desk.folder / "toy", "--fast", "--sign", key, "--case", "Audit 7")
    signed = desk.pasa("calibrate", *options, table)[1]
    status, output, _ = desk.verify([signed], table)
    assert status == 0 and "\ncalibration " in output and 'case="Audit 7" texts=4' in output
    assert "not among the files" in desk.failure([signed], desk.write("other.txt", desk.texts[0]))
    assert "changed" in desk.failure([signed.replace('"texts":4', '"texts":5', 1)], table)
