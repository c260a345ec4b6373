import json

import pytest
import toy

from pasa.core.keys import Key


@pytest.fixture(autouse=True)
def known_key(monkeypatch):
    monkeypatch.setattr(Key, "generate", lambda: Key(bytes(32)))


@pytest.fixture
def calibrate(pasa, profile_dir, tmp_path):
    def run(texts, *options):
        (tmp_path / "human.json").write_text(json.dumps(texts))
        return pasa("calibrate", "--profile", profile_dir, "--fast", tmp_path / "human.json", *options)

    return run


def test_unmarked_text_passes_and_copies_count_once(calibrate):
    texts = [toy.plain_text(40, seed) for seed in range(60)]
    status, output, _ = calibrate([*texts, texts[0], "Hi."], "--format", "json", "--fpr", "0.05")
    report = json.loads(output)
    assert (status, report["texts"], report["left_out"]) == (0, 60, {"duplicate": 1, "too_little_text": 1})
    assert [rate["nominal"] for rate in report["rates"]] == [0.1, 0.05, 0.01, 1e-3, 1e-4]
    assert report["conclusion"].startswith("No excess of false alarms, at nominal rates down to 0.05.")


def test_marked_text_passed_off_as_human_fails_and_is_named(calibrate, profile):
    texts = [toy.marked_text(profile, 100), *(toy.plain_text(40, seed) for seed in range(10))]
    output = calibrate(texts)[1]
    assert "Too many false alarms: 1 of 11" in output and profile.key.id in output
    assert output.partition("Lowest p-values:\n")[2].splitlines()[0].endswith("human.json [record 1]")


def test_split_makes_many_texts_of_one(calibrate):
    assert json.loads(calibrate([toy.plain_text(400)], "--split", "40", "--format", "json")[1])["texts"] == 10


def test_statuses(calibrate):
    status, output, errors = calibrate([toy.plain_text(40), {"text": None}])
    assert status == 1 and "1 unreadable" in output and "is null" in errors
    assert calibrate([{"text": None}])[0] == 1
    assert calibrate(["Hi."])[0] == calibrate([toy.plain_text(40)], "--split", "0")[0] == 2
