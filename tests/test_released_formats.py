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


# What the first release found in its two layered texts, as log10 p.
EDITS = {
    "the first 40 words": (lambda words: words[:40], [-44.5, -44.8]),
    "every third word gone": (lambda words: [w for n, w in enumerate(words) if n % 3], [-51.7, -76.8]),
    "the words in alphabetical order": (sorted, [-31.6, -19.8]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_short_and_edited_texts_of_the_first_release_keep_their_strength(edit):
    """The weights are fitted to real text, so a made-up language may lose a little."""
    change, first_found = EDITS[edit]
    rows = map(json.loads, (RELEASES[0] / "marked.jsonl").read_text().splitlines())
    texts = [" ".join(change(row["text"].split())) for row in rows if row["profile"] == "layered"]
    results = Detector([RELEASES[0] / "layered", RELEASES[0] / "paper"], fast=True).detect_many(texts)
    assert all(now.log10_p < 0.8 * then for now, then in zip(results, first_found, strict=True))


def test_short_texts_of_the_first_releases_paper_scheme_keep_their_strength():
    rows = map(json.loads, (RELEASES[0] / "marked.jsonl").read_text().splitlines())
    texts = [" ".join(row["text"].split()[:40]) for row in rows if row["profile"] == "paper"]
    results = Detector([RELEASES[0] / "layered", RELEASES[0] / "paper"], fast=True).detect_many(texts)
    assert [result.log10_p for result in results] == pytest.approx([-8.1, -5.5], abs=0.06)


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
