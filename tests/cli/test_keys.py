from pasa import Profile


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
