import base64
import json
import os
import shlex
import shutil
import sys
import traceback

import pytest
import toy

from pasa import Detector, Profile
from pasa.errors import ProfileError
from pasa.profiles.keyring import rotate


def told(folder, **options):
    """All that a server's log would show of the failure to load a profile."""
    with pytest.raises(ProfileError) as caught:
        Profile.load(folder, **options)
    return "".join(traceback.format_exception(caught.value))


def test_each_profile_finds_its_own_keyring_in_the_list(tmp_path, monkeypatch, caplog):
    profiles = {name: toy.make_profile(tmp_path / name) for name in "ab"}
    rings = [profile.keyring_path.rename(tmp_path / f"{name}.json") for name, profile in profiles.items()]
    assert "PASA_KEYRING" in told(tmp_path / "a")
    assert "another profile" in told(tmp_path / "a", keyring=rings[1])
    monkeypatch.setenv("PASA_KEYRING", os.pathsep.join(map(str, rings)))
    assert [Profile.load(tmp_path / name).key for name in "ab"] == [p.key for p in profiles.values()]
    assert not caplog.text


def test_a_stale_copy_in_the_profile_does_not_hide_a_rotated_keyring(
    profile, profile_dir, monkeypatch, caplog
):
    outside = shutil.copy(profile.keyring_path, profile_dir.with_name("keys.json"))
    new = rotate(outside)
    monkeypatch.setenv("PASA_KEYRING", str(outside))
    assert (Profile.load(profile_dir).key, caplog.text) == (new, "")
    rotate(profile.keyring_path)
    assert Profile.load(profile_dir).key == new
    assert "pasa keys merge" in caplog.text


def test_every_listed_ring_of_a_profile_detects_and_the_first_marks(profile, profile_dir, monkeypatch):
    rings = [shutil.copy(profile.keyring_path, profile_dir.with_name(name)) for name in ("east", "west")]
    east, west = map(rotate, rings)
    texts = [toy.marked_text(Profile.load(profile_dir, keyring=ring)) for ring in rings]
    monkeypatch.setenv("PASA_KEYRING", os.pathsep.join(map(str, rings)))
    both = Profile.load(profile_dir)
    results = Detector(both, fast=True).detect_many(texts)
    assert [(r.verdict, r.key_id) for r in results] == [("marked", east.id), ("marked", west.id)]
    assert (len(both.keys), both.key, both.life(west.id).state) == (3, east, "active")


def test_falling_back_from_another_profiles_ring_is_announced(profile, profile_dir, monkeypatch, caplog):
    other = toy.make_profile(profile_dir.with_name("other")).keyring_path
    monkeypatch.setenv("PASA_KEYRING", str(other))
    assert Profile.load(profile_dir).key == profile.key
    assert f"{other} belongs to another profile" in caplog.text


@pytest.mark.parametrize("form", [bytes, base64.b64encode, base64.encodebytes, lambda ring: b"[%s]" % ring])
@pytest.mark.parametrize("variable", ["PASA_KEYRING_DATA", "PASA_KEYRING_COMMAND"])
def test_a_secret_manager_can_supply_the_ring(profile, profile_dir, monkeypatch, variable, form):
    content, vault = form(profile.keyring_path.read_bytes()), profile_dir.with_name("the vault")
    profile.keyring_path.unlink()
    vault.write_bytes(content)
    monkeypatch.setenv(variable, content.decode() if "DATA" in variable else shlex.join(["cat", str(vault)]))
    loaded = Profile.load(profile_dir)
    assert (loaded.key, loaded.keyring_path) == (profile.key, None)
    assert repr(loaded.keyring_sources) in ("(DataSource(),)", "(CommandSource(),)")


@pytest.mark.parametrize("variable", ["PASA_KEYRING", "PASA_KEYRING_DATA", "PASA_KEYRING_COMMAND"])
@pytest.mark.parametrize("form", ["base64", "json", "hex", "password"])
def test_a_secret_in_the_wrong_variable_is_not_repeated(profile, profile_dir, monkeypatch, variable, form):
    ring = json.dumps(json.loads(profile.keyring_path.read_bytes()))[:-1]
    values = {
        "base64": base64.b64encode(ring.encode()).decode(),
        "json": ring,
        "hex": profile.key.reveal().hex(),
        "password": "correct-horse-battery",
    }
    monkeypatch.setenv(variable, values[form])
    shown = told(profile_dir)
    assert variable in shown
    assert not any(values[form][start : start + 12] in shown for start in range(len(values[form]) - 11))


def test_a_ring_given_as_an_argument_is_not_repeated(profile, profile_dir):
    content = base64.b64encode(profile.keyring_path.read_bytes()).decode()
    assert content[100:120] not in told(profile_dir, keyring=content) + told(content)


def test_a_missing_file_is_named(profile_dir, tmp_path, monkeypatch):
    monkeypatch.setenv("PASA_KEYRING", str(tmp_path / "west"))
    assert f"cannot read the keyring {tmp_path / 'west'}" in told(profile_dir)


def test_a_failed_command_does_not_fall_back_or_show_its_output(profile_dir, monkeypatch, capfd):
    script = "import sys; print('hunter2'); print('hunter2', file=sys.stderr); sys.exit(3)"
    monkeypatch.setenv("PASA_KEYRING_COMMAND", shlex.join([sys.executable, "-Sc", script]))
    shown = told(profile_dir) + "".join(capfd.readouterr())
    assert "status 3" in shown and "hunter2" not in shown


def test_a_file_too_large_for_a_keyring_is_refused(profile, profile_dir):
    os.truncate(profile.keyring_path, 10**9)
    assert "over 16 MB" in told(profile_dir)
