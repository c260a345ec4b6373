import json
import shutil

import pytest
import toy

from pasa import Detector, Profile


@pytest.fixture
def keys(pasa, profile_dir):
    return lambda *arguments: pasa("keys", *arguments, "--profile", profile_dir)


def states(keys):
    return {row["id"]: row["state"] for row in json.loads(keys("list", "--json")[1])}


def test_rotate_then_list_shows_ids_and_no_secret(pasa, profile_dir):
    rotated = pasa("keys", "rotate", "--profile", profile_dir)
    listed = pasa("keys", "list", "--profile", profile_dir)
    old, new = Profile.load(profile_dir).keys
    assert rotated[:2] == (0, f"{new.id}\n")
    rows = [line.split(" ", 2)[::2] for line in listed[1].splitlines()]
    assert rows == [[old.id, "detects only"], [new.id, "active"]]
    assert not any(key.reveal().hex() in str((rotated, listed)) for key in (old, new))


def test_a_folder_that_is_no_profile_gets_the_cure(pasa, tmp_path):
    status, out, err = pasa("keys", "rotate", "--profile", tmp_path)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "pasa init" in err


def test_a_key_detects_through_its_whole_life_and_marks_only_while_active(keys, profile, profile_dir):
    old, text = profile.key.id, toy.marked_text(profile)
    new = keys("stage")[1].strip()
    assert (states(keys), Profile.load(profile_dir).key_id) == ({old: "active", new: "staged"}, old)
    assert "detects only (staged since 20" in keys("list")[1]
    assert keys("activate", new)[0] == 0
    assert (states(keys), Profile.load(profile_dir).key_id) == ({old: "retired", new: "active"}, new)
    for action, state in [("retire", "retired"), ("compromised", "compromised"), ("retire", "compromised")]:
        assert keys(action, old)[1].startswith(f"{old} {state} since 20")
        result = Detector(profile_dir, fast=True).detect(text)
        assert (result.verdict, result.key_id, result.key_state) == ("marked", old, state)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["retire", "{new}"], "rotate"),
        (["compromised", "{new}"], "rotate"),
        (["activate", "{old}"], "never marks again"),
        (["retire", "{secret}"], "no key with that id"),
        (["retire"], "takes ID"),
        (["rotate", "{old}"], "takes no"),
        (["merge", "{foreign}"], "another profile"),
        (["merge", "{secret}"], "argument 1"),
        (["export", "{ring}"], "would be lost"),
    ],
)
def test_a_refusal_changes_nothing(keys, profile, tmp_path, arguments, cause):
    names = {
        "old": profile.key.id,
        "new": keys("rotate")[1].strip(),
        "secret": profile.key.reveal().hex(),
        "ring": profile.keyring_path,
        "foreign": toy.make_profile(tmp_path / "other").keyring_path,
    }
    before = profile.keyring_path.read_bytes()
    status, out, err = keys(*(argument.format(**names) for argument in arguments))
    assert (status, out, cause in err, profile.keyring_path.read_bytes()) == (2, "", True, before)
    assert names["secret"] not in err


def test_a_merge_takes_in_another_regions_key_and_keeps_ours_marking(keys, profile, profile_dir, tmp_path):
    west = shutil.copy(profile.keyring_path, tmp_path / "west.json")
    theirs, ours = keys("rotate", "--keyring", west)[1].strip(), keys("rotate")[1].strip()
    assert keys("merge", west)[:2] == (0, f"3 keys and 0 tenants; key {ours} marks\n")
    assert states(keys) == {profile.key.id: "retired", theirs: "active", ours: "active"}
    assert keys("retire", theirs)[0] == 0
    assert Profile.load(profile_dir).key_id == ours


def test_an_export_holds_no_earlier_key_and_is_never_changed(keys, profile, profile_dir, tmp_path):
    path, ids = tmp_path / "markers.json", [keys(action)[1].strip() for action in ("rotate", "stage")]
    assert keys("export", path)[0] == keys("export", path)[0] == 0
    exported = Profile.load(profile_dir, keyring=path)
    assert ([key.id for key in exported.keys], exported.key_id, exported.markers_only) == (ids, ids[0], True)
    assert path.stat().st_mode & 0o777 == 0o600
    assert "exported for markers" in keys("rotate", "--keyring", path)[2]


def test_keys_from_a_variable_are_listed_but_not_changed(keys, profile, monkeypatch):
    monkeypatch.setenv("PASA_KEYRING_DATA", profile.keyring_path.read_text())
    assert profile.key.id in keys("list")[1]
    assert "--keyring" in keys("rotate")[2]
