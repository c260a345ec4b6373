"""What users stored with a release must open in every later one. The fixtures are never regenerated.

Their keys are public test keys, for the toy language.
"""

import json
from pathlib import Path

import pytest
import toy

from pasa import Detector, Profile
from pasa.profiles import ring_format

FIXTURES = Path(__file__).with_name("fixtures")
RELEASES = sorted(FIXTURES.glob("format-*"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def test_the_first_release_is_among_them():
    assert RELEASES[0].name == "format-1"


def test_marked_text_is_found_under_the_profile_and_key_that_marked_it(release):
    detector = Detector([release / "layered", release / "paper"], fast=True)
    rows = [json.loads(line) for line in (release / "marked.jsonl").read_text().splitlines()]
    assert len({row["key_id"] for row in rows}) == 4
    for row in rows:
        result = detector.detect(row["text"])
        assert (result.verdict, result.profile, result.key_id) == ("marked", row["profile"], row["key_id"])
        assert sum(span.end - span.start for span in result.spans) > 0.9 * len(row["text"])
    assert detector.detect(toy.plain_text()).verdict == "not_found"


@pytest.mark.parametrize("name", ["report.html", "report.jsonl"])
def test_signed_reports_verify(pasa, release, name, tmp_path):
    options = ["--public-key", release / "signing.pub.pem", "--text", release / "answer.txt"]
    assert pasa("verify", release / name, *options)[0] == 0
    (tmp_path / name).write_bytes((release / name).read_bytes().replace(b"marked", b"narked", 1))
    assert pasa("verify", tmp_path / name, *options)[0] == 1


def test_a_keyring_of_format_2_gives_its_states_and_tenants():
    """It grew from the first release's layered keyring."""
    folder = FIXTURES / "keyring-2"
    whole, exported = (
        Profile.load(RELEASES[0] / "layered", keyring=folder / name)
        for name in ("keyring.json", "markers.json")
    )
    rows = [json.loads(line) for line in (folder / "marked.jsonl").read_text().splitlines()]
    assert {row["key_state"] for row in rows} == {"staged", "active", "retired", "compromised"}
    for row in rows:
        result = Detector(whole, fast=True).detect(row.pop("text")).to_dict()
        assert result.items() >= {"verdict": "marked", **row}.items()
    assert exported.for_marking("globex").key == whole.for_marking("globex").key
    assert whole.key_id == rows[-1]["key_id"]


@pytest.mark.parametrize("name", ["format-1/layered/keyring.json", "keyring-2/keyring.json"])
def test_a_stored_keyring_is_written_back_as_it_was(name):
    stored = (FIXTURES / name).read_bytes()
    assert ring_format.serialise(*ring_format.parse(stored, name)) == stored
