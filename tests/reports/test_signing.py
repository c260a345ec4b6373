import hashlib
import json
import stat
from importlib.resources import files
from pathlib import Path

import pytest
import toy
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pasa import Detector
from pasa.documents import Document, Selection
from pasa.errors import UsageError
from pasa.reports.records import Conditions, records
from pasa.reports.signing import SealError, Signer, verify

PRIVATE = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))
SIGNER, PUBLIC = Signer(PRIVATE), PRIVATE.public_key()
RECORDS = [{"id": "é -->\n<!--pasa {", "verdict": "marked"}, {"id": '"seal":"', "verdict": "not_found"}]
REPORTS = {
    "lines": b"".join(map(SIGNER.sign_json, RECORDS)),
    "batch": SIGNER.sign_json({"results": RECORDS}),
    "page": SIGNER.sign_page("<!doctype html><p>é</p>\n", RECORDS),
}


@pytest.mark.parametrize("kind", REPORTS)
def test_reports_of_format_1_verify_for_ever(kind):
    """The stored reports are never regenerated."""
    stored = json.loads(Path(__file__).with_name("seals-1.json").read_text())[kind].encode()
    assert [{"id": row["id"], "verdict": row["verdict"]} for row in verify(stored, PUBLIC)] == RECORDS
    assert stored == REPORTS[kind]


@pytest.mark.parametrize("kind", REPORTS)
def test_no_byte_can_be_changed_removed_or_added(kind):
    report = REPORTS[kind]
    for place in range(len(report) + 1):
        before, byte, after = report[:place], report[place : place + 1], report[place + 1 :]
        flips = [bytes([value ^ bit]) for value in byte for bit in (1, 32, 128)]
        for change in {*flips, b"", b"\r", b" " + byte, b"\n" + byte, b"\r" + byte} - {byte}:
            with pytest.raises(SealError):
                verify(before + change + after, PUBLIC)


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        (b"", "no seal"),
        (b'{"verdict": "marked"}\n', "no seal"),
        (Signer.generate().sign_json(RECORDS[0]), "names the signer"),
        (REPORTS["lines"] + b'{"verdict": "marked"}\n', "line 3"),
        (REPORTS["lines"].replace(b"pasa-1", b"pasa-2"), "later version"),
        (REPORTS["lines"].decode().encode("utf-16"), "encoding"),
        (REPORTS["page"].replace(b"\n", b"\r\n"), "line endings"),
        (REPORTS["page"] + b"<p>more</p>", "changed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_names_its_cause(report, cause):
    with pytest.raises(SealError, match=cause):
        verify(report, PUBLIC)


def test_a_record_cannot_close_the_comment_that_holds_it():
    assert REPORTS["page"].count(b"-->") == REPORTS["page"].count(b"<!--") == 1


def test_a_record_tells_apart_profiles_of_one_name(tmp_path):
    profiles = [toy.make_profile(tmp_path / folder / "toy") for folder in "ab"]
    detector, text = Detector(profiles, fast=True), toy.marked_text(profiles[1])
    item = Document("a", "a", text), detector.detect(text, detail=True)
    [row] = records([item], Conditions.of(detector, Selection()))
    assert row["profile_digest"] == profiles[1].digest and "detail" not in row
    assert [entry["digest"] for entry in row["tried"]] == [profile.digest for profile in profiles]


def test_a_record_names_the_weights_that_scored_it(tmp_path):
    profiles = [toy.make_profile(tmp_path / scheme, scheme) for scheme in ("layered", "paper")]
    shipped = files("pasa.schemes.layered").joinpath("fitted.safetensors").read_bytes()
    tried = Conditions.of(Detector(profiles, fast=True), Selection()).to_dict()["tried"]
    assert [entry["weights"] for entry in tried] == [hashlib.sha256(shipped).hexdigest()[:16], None]


def test_a_key_pair_is_private_and_never_overwritten(pasa, tmp_path):
    private, public = tmp_path / "keys/signing.pem", tmp_path / "keys/signing.pub.pem"
    assert pasa("signing-key", private)[:2] == (0, f"{public}\n")
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
    assert pasa("signing-key", private)[0] == 2
    assert Signer.load(private).public_pem == public.read_bytes()
    private.write_bytes(private.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert Signer.load(private).public_pem == public.read_bytes()
    with pytest.raises(UsageError, match="pasa signing-key"):
        Signer.load(public)


@pytest.mark.parametrize("form", ["jsonl", "html"])
def test_from_detect_to_verify(pasa, profile, profile_dir, tmp_path, form):
    essay, report, private = tmp_path / "essay.txt", tmp_path / "report", tmp_path / "signing.pem"
    text, public = toy.marked_text(profile), SIGNER.save(private)
    essay.write_text(text)
    _, signed, _ = pasa(
        "detect", "--profile", profile_dir, essay, "--fast", "--format", form, "--sign", private
    )
    report.write_bytes(signed.encode())
    check = ("verify", report, "--public-key", public)
    status, output, _ = pasa(*check, "--text", essay)
    assert status == 0 and "\nmarked " in output and profile.key.id in output

    essay.write_bytes(text.encode("utf-16"))
    assert pasa(*check, "--text", essay)[0] == 0
    essay.write_text(text + ".")
    assert pasa(*check, "--text", essay)[:2] == (1, "")
    assert pasa("verify", report, "--public-key", private)[0] == 2
    assert "cannot read the key" in pasa("verify", report, "--public-key", tmp_path / "missing")[2]
    report.write_bytes(signed.replace('"marked"', '"Marked"', 1).encode())
    assert pasa(*check)[:2] == (1, "")
