import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pytest
import toy

from pasa import Detector, Profile
from pasa.errors import ProfileError
from pasa.profiles.keyring import rotate


def mode(path):
    return path.stat().st_mode & 0o777


def test_text_marked_before_and_after_a_rotation_is_found(profile, profile_dir):
    new = rotate(profile.keyring_path)
    rotated = Profile.load(profile_dir)
    results = Detector(rotated, fast=True).detect_many([toy.marked_text(profile), toy.marked_text(rotated)])
    assert [(r.verdict, r.key_id) for r in results] == [("marked", profile.key.id), ("marked", new.id)]


def test_simultaneous_rotations_lose_no_key(profile, profile_dir):
    with ThreadPoolExecutor(4) as pool:
        added = {key.id for key in pool.map(rotate, [profile.keyring_path] * 4)}
    assert {key.id for key in Profile.load(profile_dir).keys} == added | {profile.key.id}


@pytest.mark.parametrize(("before", "after"), [(0o600, 0o600), (0o640, 0o640), (0o644, 0o640)])
def test_a_keyring_starts_private_and_a_rotation_keeps_its_group_in(profile, before, after):
    assert mode(profile.keyring_path) == 0o600
    profile.keyring_path.chmod(before)
    rotate(profile.keyring_path)
    assert mode(profile.keyring_path) == after


def test_a_keyring_that_all_can_read_draws_a_warning(profile, profile_dir, caplog):
    profile.keyring_path.chmod(0o644)
    Profile.load(profile_dir)
    assert "chmod 600" in caplog.text


def test_a_lock_file_that_cannot_be_opened_does_not_block_a_rotation(profile):
    profile.keyring_path.with_name(".keyring.json.lock").mkdir()
    assert rotate(profile.keyring_path) != profile.key


@pytest.mark.parametrize("action", ["list", "rotate"])
def test_the_next_command_removes_the_secrets_that_a_killed_rotation_left(pasa, profile, profile_dir, action):
    before = set(profile_dir.iterdir())
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", Mock(side_effect=KeyboardInterrupt))
        patch.setattr(Path, "unlink", Mock())  # a killed process cleans nothing up
        rotate(profile.keyring_path)
    [left] = set(profile_dir.iterdir()) - before
    assert profile.key.reveal().hex() in left.read_text()
    assert pasa("keys", action, "--profile", profile_dir)[0] == 0
    assert set(profile_dir.iterdir()) == before


@pytest.mark.parametrize("ending", ["", "zz", "changed"])
def test_a_mistyped_secret_is_an_error_that_does_not_quote_it(profile, profile_dir, ending):
    secret = profile.key.reveal().hex()
    ending = f"{int(secret[-2:], 16) ^ 1:02x}" if ending == "changed" else ending
    profile.keyring_path.write_text(profile.keyring_path.read_text().replace(secret, secret[:-2] + ending))
    with pytest.raises(ProfileError, match="damaged") as caught:
        Profile.load(profile_dir)
    assert secret[:16] not in "".join(traceback.format_exception(caught.value))
    assert caught.value.__context__ is None
