import pytest
from filelock import FileLock

from pasa import files
from pasa.errors import UsageError


@pytest.fixture
def path(tmp_path):
    (tmp_path / "keyring.json").write_text("old")
    return tmp_path / "keyring.json"


def is_free(path):
    try:
        with files.locked(path, patience=0):
            return True
    except UsageError:
        return False


def test_a_lock_keeps_others_out_until_it_is_released_and_leaves_no_file(path):
    with files.locked(path):
        assert not is_free(path)
    assert is_free(path)
    assert list(path.parent.iterdir()) == [path]


def test_a_lock_takes_turns_with_the_lock_file_of_release_1(path):
    theirs = FileLock(path.with_name(".keyring.json.lock"), timeout=0)
    with theirs:
        assert not is_free(path)
    path.with_name(".keyring.json.lock").touch()  # some versions of filelock delete it
    with files.locked(path), pytest.raises(TimeoutError):
        theirs.acquire()


def test_the_stamp_follows_a_file(path):
    before = files.stamp(path)
    assert files.stamp(path) == before
    files.write_atomically(path, b"new")
    assert files.stamp(path) not in (before, None)
    path.unlink()
    assert files.stamp(path) is None
