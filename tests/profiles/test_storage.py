import itertools
import json
import pickle
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest
import toy

from pasa import Profile
from pasa.errors import ProfileError, UsageError
from pasa.files import locked
from pasa.profiles import storage

FILES = ["keyring.json", "map.safetensors", "profile.json", "tokenizer.json"]


def names(folder):
    return sorted(file.name for file in folder.iterdir())


def test_a_profile_loads_what_was_written(profile, profile_dir):
    assert names(profile_dir) == FILES
    assert (profile.name, profile.scheme_name, profile.model) == ("toy", "layered", "toy")
    assert profile.map.clusters.tolist() == toy.semantic_map().clusters.tolist()
    assert profile.tokenizer.get_vocab() == toy.tokenizer().get_vocab()


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("damage", ["missing", "empty", "cut", "other json", "nested"])
def test_any_damaged_part_is_named_in_one_line(profile_dir, name, damage):
    path = profile_dir / name
    if damage == "missing":
        path.unlink()
    else:
        contents = {"empty": b"", "cut": path.read_bytes()[:-9], "other json": b"[1]", "nested": b"[" * 10**5}
        path.write_bytes(contents[damage])
    with pytest.raises(ProfileError, match=rf"\A[^\n]*{name}[^\n]*\Z"):
        Profile.load(profile_dir)


def test_an_edited_setting_is_an_error(profile_dir):
    manifest = json.loads((profile_dir / "profile.json").read_text())
    manifest["parameters"]["lanes"] += 1
    (profile_dir / "profile.json").write_text(json.dumps(manifest))
    with pytest.raises(ProfileError, match="edited"):
        Profile.load(profile_dir)


@pytest.mark.parametrize("name", ["profile.json", "keyring.json"])
def test_a_later_format_asks_for_an_upgrade(profile_dir, name):
    (profile_dir / name).write_text('{"format": 3}')
    with pytest.raises(ProfileError, match="upgrade"):
        Profile.load(profile_dir)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_trip_through_a_windows_editor_changes_nothing(profile, profile_dir, encoding):
    for path in (profile_dir / "profile.json", profile_dir / "keyring.json"):
        path.write_text(path.read_text(), encoding, newline="\r\n")
    assert Profile.load(profile_dir).key.id == profile.key.id


def test_a_profile_is_never_overwritten(profile, profile_dir):
    with pytest.raises(UsageError, match="in use"):
        toy.make_profile(profile_dir)
    assert Profile.load(profile_dir).key.id == profile.key.id


def test_the_working_directory_can_become_a_profile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert toy.make_profile(Path()).name == tmp_path.name
    assert names(Path()) == FILES


def test_a_failed_write_leaves_nothing_in_the_way_of_the_next(tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError("no space")

    monkeypatch.setattr(storage, "write_atomically", full_disk)
    with pytest.raises(OSError, match="no space"):
        storage.write(tmp_path / "p", {}, toy.tokenizer(), toy.semantic_map(), tmp_path / "keys.json")
    assert [file.name for file in tmp_path.rglob("*")] == ["p"]


@pytest.mark.parametrize("outside", [False, True])
@pytest.mark.parametrize("renames", range(7))
def test_an_init_killed_at_any_step_does_not_block_the_next(tmp_path, outside, renames):
    folder, ring = tmp_path / "p", tmp_path / "keys.json" if outside else None
    parts, calls, rename = ({}, toy.tokenizer(), toy.semantic_map(), ring), itertools.count(), Path.replace

    def rename_or_die(path, target):
        if next(calls) == renames:
            raise KeyboardInterrupt
        return rename(path, target)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", rename_or_die)
        patch.setattr(Path, "unlink", Mock())  # a killed process cleans nothing up
        patch.setattr(storage, "_abandon", Mock())
        storage.write(folder, *parts)
    assert ".draft" in names(folder)
    storage.write(folder, *parts)
    assert (names(folder), names(tmp_path)) == (
        (FILES[1:], ["keys.json", "p"]) if outside else (FILES, ["p"])
    )


def test_clearing_a_draft_spares_what_is_not_its_own(profile, tmp_path):
    folder = tmp_path / "p"
    (folder / ".draft").mkdir(parents=True)
    with locked(folder), pytest.raises(UsageError, match="another process"):
        toy.make_profile(folder)
    (folder / ".draft/notes.txt").touch()
    with pytest.raises(UsageError, match=r"holds \.draft"):
        toy.make_profile(folder)
    (folder / ".draft/notes.txt").unlink()
    shutil.copy(
        toy.make_profile(tmp_path / "other").keyring_path.with_name("profile.json"), folder / ".draft"
    )
    shutil.copy(profile.keyring_path, folder)
    with pytest.raises(UsageError, match="holds keyring.json"):
        toy.make_profile(folder)


def test_a_keyring_cannot_take_the_place_of_a_part(tmp_path):
    with pytest.raises(UsageError, match="inside the profile"):
        storage.require_vacant(tmp_path, tmp_path / "profile.json")


def test_the_secret_is_in_the_keyring_alone(profile, profile_dir):
    secret = profile.key.reveal().hex()
    assert [name for name in FILES if secret.encode() in (profile_dir / name).read_bytes()] == [
        "keyring.json"
    ]
    assert secret not in repr(profile) + repr(vars(profile))
    with pytest.raises(TypeError, match="never pickled"):
        pickle.dumps(profile)
