"""A profile's folder: profile.json, and the parts whose hashes it lists."""

import hashlib
import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from tokenizers import Tokenizer

from pasa.core.semantic_map import SemanticMap
from pasa.errors import ProfileError, UsageError
from pasa.files import sync_folder, write_atomically
from pasa.profiles import keyring

FORMAT = 1
_MANIFEST, _TOKENIZER, _MAP = "profile.json", "tokenizer.json", "map.safetensors"


@dataclass(frozen=True)
class Stored:
    manifest: dict[str, Any]
    tokenizer: Tokenizer
    map: SemanticMap


def require_vacant(folder: Path, keyring_path: Path | None) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise _in_use(folder)
    if keyring_path is None:
        return
    if keyring_path.exists():
        raise UsageError(f"{keyring_path} exists, and its keys would be lost: choose a new file")
    ring, home = keyring_path.resolve(), folder.resolve()
    if ring.is_relative_to(home) and ring != home / keyring.FILE_NAME:
        raise UsageError(f"{keyring_path} is inside the profile: choose a file elsewhere, or name none")


def write(
    folder: Path,
    settings: dict[str, Any],
    tokenizer: Tokenizer,
    semantic_map: SemanticMap,
    keyring_path: Path | None = None,
) -> None:
    """Write a profile with one new key. It loads whole or not at all."""
    require_vacant(folder, keyring_path)
    arrays = {
        "clusters": semantic_map.clusters.astype(np.int32),
        "frequency": semantic_map.frequency.astype(np.float32),
        "fragment": semantic_map.fragment,
    }
    parts = {_TOKENIZER: tokenizer.to_str().encode(), _MAP: safetensors.numpy.save(arrays)}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in parts.items()}
    manifest = {"format": FORMAT, "id": secrets.token_hex(8), **settings, "parts": hashes}
    digest = _digest(manifest)
    parts[_MANIFEST] = json.dumps({**manifest, "digest": digest}, indent=2).encode() + b"\n"

    ring = keyring.Keyring(digest).with_new_key()
    folder = folder.resolve()
    keyring_path = (keyring_path or folder / keyring.FILE_NAME).resolve()
    outside = keyring_path.parent != folder
    if outside:
        keyring_path.parent.mkdir(parents=True, exist_ok=True)
        ring.save(keyring_path)
    try:
        with _filling(folder) as draft:
            for name, content in parts.items():
                write_atomically(draft / name, content)
            if not outside:
                ring.save(draft / keyring_path.name)
    except BaseException:
        # A key that has marked nothing would only block the next try.
        if outside and not (folder / _MANIFEST).exists():
            keyring_path.unlink()
        raise


@contextmanager
def _filling(folder: Path) -> Iterator[Path]:
    """A draft whose files become `folder`'s.

    The folder itself is never replaced: it may be a mount point, or the shell's working directory. Making
    the draft claims it against another `init`, and the manifest moves last.
    """
    draft = folder / ".draft"
    draft.mkdir(parents=True)
    try:
        if any(entry != draft for entry in folder.iterdir()):
            raise _in_use(folder)
        yield draft
        for file in sorted(draft.iterdir(), key=lambda file: file.name == _MANIFEST):
            file.replace(folder / file.name)
        sync_folder(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def read(folder: Path) -> Stored:
    if not (folder / _MANIFEST).is_file():
        raise ProfileError(f"{folder} is not a profile (it has no {_MANIFEST}): make one with `pasa init`")
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["format"] > FORMAT:
            raise ProfileError(f"{folder} is from a later version of pasa: upgrade")
        intact = manifest["digest"] == _digest(manifest)
    except (ValueError, KeyError, TypeError, RecursionError):
        intact = False
    except OSError as error:
        raise ProfileError(f"cannot read {folder / _MANIFEST}: {error.strerror}") from error
    if not intact:
        raise _altered(folder / _MANIFEST)
    arrays = safetensors.numpy.load(_part(folder / _MAP, manifest))
    semantic_map = SemanticMap(arrays["clusters"].astype(np.int64), arrays["frequency"], arrays["fragment"])
    return Stored(manifest, Tokenizer.from_buffer(_part(folder / _TOKENIZER, manifest)), semantic_map)


def _part(path: Path, manifest: dict[str, Any]) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ProfileError(f"cannot read {path} ({error.strerror}): restore it from a backup") from error
    if hashlib.sha256(content).hexdigest() != manifest["parts"][path.name]:
        raise _altered(path)
    return content


def _digest(manifest: dict[str, Any]) -> str:
    """Over the values, not the bytes, so that line endings and indentation do not matter."""
    values = {name: value for name, value in manifest.items() if name != "digest"}
    return hashlib.sha256(json.dumps(values, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _in_use(folder: Path) -> UsageError:
    return UsageError(f"{folder} is in use, and a key there would be lost: choose a new or empty folder")


def _altered(path: Path) -> ProfileError:
    return ProfileError(f"{path} is damaged or was edited: restore it from a backup")
