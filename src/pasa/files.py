"""Sharing files safely: a crash leaves the old content or the new, and writers take turns."""

import glob
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pasa.errors import UsageError


def write_atomically(path: Path, content: bytes, mode: int = 0o644, keep_access: bool = False) -> None:
    """Replace `path` in one step. The content is never on disk under a wider mode than `mode`.

    With `keep_access`, the owner and group of the file that is replaced keep their rights to it.
    """
    if not mode & 0o077:
        remove_drafts(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(6)}.tmp")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if keep_access and os.name == "posix":
            _copy_access(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def remove_drafts(path: Path) -> None:
    """Delete the copies of `path` that killed writers left beside it."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 12}.tmp"):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def locked(path: Path, patience: float = 30) -> Iterator[None]:
    """Keep other writers from a file or folder that exists, waiting up to `patience` seconds for them.

    The lock is on `path` itself, so no lock file of another user's can be left in the way.
    """
    deadline = time.monotonic() + patience
    while True:
        with _try_lock(path) as held:
            if held:
                yield
                return
        if time.monotonic() >= deadline:
            raise UsageError(f"another process is writing {path}: try again when it has finished")
        time.sleep(0.02)


@contextmanager
def _try_lock(path: Path) -> Iterator[bool]:
    from filelock import lock_descriptor

    lock_file = path.with_name(f".{path.name}.lock")
    with ExitStack() as stack:
        if os.name == "posix":
            descriptors = [stack.enter_context(_opened(path))]
            # Release 1 locks this file alone, so it is honoured wherever that release has made one.
            with suppress(OSError):
                descriptors.append(stack.enter_context(_opened(lock_file)))
        else:
            # Windows cannot replace a file that is open.
            lock_file.touch()
            descriptors = [stack.enter_context(_opened(lock_file))]
        held = all(lock_descriptor(descriptor, blocking=False) for descriptor in descriptors)
        # The last holder may have replaced the file since it was opened.
        yield held and (os.name != "posix" or os.path.samestat(os.fstat(descriptors[0]), path.stat()))


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    """A descriptor to lock. Closing it releases the lock."""
    try:
        descriptor = os.open(path, os.O_RDWR)  # NFS locks only what is open for writing
    except OSError:
        descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def stamp(path: Path) -> tuple[int, ...] | None:
    """A value that changes whenever the file is written to or replaced. It is None for a missing file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _copy_access(old: Path, new: Path) -> None:
    with suppress(FileNotFoundError, PermissionError):
        status = old.stat()
        os.chown(new, status.st_uid, status.st_gid)
        new.chmod(status.st_mode & 0o660)


def cache_folder() -> Path:
    """Where results that can be rebuilt are kept."""
    if chosen := os.environ.get("PASA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pasa"
