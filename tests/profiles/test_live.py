import shlex
import shutil
import threading
from dataclasses import replace

import pytest
import toy

from pasa import Profile
from pasa.core.keys import Key
from pasa.errors import ProfileError, UsageError
from pasa.profiles import keyring
from pasa.profiles.live import LiveProfile


def test_a_new_key_is_taken_up_once_active_and_an_answer_keeps_its_own(profile):
    live, new = LiveProfile(profile), Key.generate()
    under_way = live.for_marking()
    keyring.edit(profile.keyring_path, lambda ring: ring.staging(new))
    assert (live.for_marking().key, live.for_detection().keys) == (profile.key, (profile.key, new))
    assert live.for_marking(key_id=new.id).key == new
    keyring.edit(profile.keyring_path, lambda ring: ring.activating(new.id).with_tenants(["acme"]))
    assert (live.for_marking().key, under_way.key) == (new, profile.key)
    assert live.for_marking("acme", profile.key_id).key == profile.key.for_tenant("acme")
    assert live.for_detection() is live.for_detection()


@pytest.mark.parametrize("damage", ["missing", "empty", "cut", "foreign", "later format"])
def test_a_damaged_ring_neither_stops_marking_nor_changes_the_key(profile, tmp_path, damage, caplog):
    live, path = LiveProfile(profile), profile.keyring_path
    key = keyring.rotate(path)
    assert live.for_marking().key == key
    good = path.read_bytes()
    path.unlink()
    if damage == "foreign":
        shutil.copy(toy.make_profile(tmp_path / "other").keyring_path, path)
    elif damage != "missing":
        path.touch(0o600)
        path.write_bytes({"empty": b"", "cut": good[:-9], "later format": b'{"format": 99}'}[damage])
    assert [live.for_marking().key for _ in range(3)] == [key] * 3
    assert len(caplog.records) == 1
    with pytest.raises(ProfileError, match="keyring"):
        live.for_detection()

    path.write_bytes(good)
    key = keyring.rotate(path)
    assert (live.for_marking().key, live.for_detection().key, live.problem) == (key, key, None)


def test_a_stale_ring_or_one_with_no_active_key_changes_no_key(profile, caplog):
    live, path = LiveProfile(profile), profile.keyring_path
    key = keyring.rotate(path)
    assert live.for_marking().key == key
    keyring.save(profile.keyring, path)
    assert (live.for_marking().key, "stale" in caplog.text) == (key, True)
    keyring.save(replace(profile.keyring, entries=()).staging(Key.generate()), path)
    assert (live.for_marking().key, "no key" in caplog.text) == (key, True)


def test_a_key_that_left_the_export_still_serves_the_answers_that_name_it(profile, profile_dir, tmp_path):
    exported = tmp_path / "markers.json"
    keyring.export(profile.keyring, exported)
    live = LiveProfile(Profile.load(profile_dir, keyring=exported))
    new = keyring.rotate(profile.keyring_path)
    keyring.export(Profile.load(profile_dir).keyring, exported)
    assert (live.for_marking().key, live.for_marking(key_id=profile.key_id).key) == (new, profile.key)
    with pytest.raises(UsageError, match="no key"):
        live.for_marking(key_id="0" * 16)


def test_a_command_is_run_again_for_a_new_id_and_at_intervals(profile, profile_dir, monkeypatch):
    monkeypatch.setenv("PASA_KEYRING_COMMAND", shlex.join(["cat", str(profile.keyring_path)]))
    worker, front = (LiveProfile(Profile.load(profile_dir), interval) for interval in (1e9, 0))
    new = keyring.rotate(profile.keyring_path)
    assert worker.for_marking().key == profile.key
    assert worker.for_marking(key_id=new.id).key == new

    front.for_marking()
    for thread in threading.enumerate():
        if thread.name == "pasa-keyring":
            thread.join()
    assert front.for_marking().key == new
