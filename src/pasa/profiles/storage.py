"""A profile's folder: profile.json, and the parts whose hashes it lists."""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from tokenizers import Tokenizer

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import ProfileError, UsageError, first_line
from pasa.files import locked, remove_drafts, sync_folder, write_atomically
from pasa.profiles import keyring
from pasa.profiles.ring import Keyring
from pasa.profiles.ring_sources import FILE_NAME as KEYRING
from pasa.profiles.ring_sources import FileSource, gather
from pasa.profiles.tokenizer import parse_tokenizer
from pasa.profiles.vocabulary import TokenSpeller

FORMAT = 1
_MANIFEST, _TOKENIZER, _MAP = "profile.json", "tokenizer.json", "map.safetensors"
_DRAFT = ".draft"


@dataclass(frozen=True)
class Stored:
    manifest: dict[str, Any]
    tokenizer: Tokenizer
    map: SemanticMap


def require_vacant(folder: Path, keyring_path: Path | None) -> None:
    """What a killed `init` left there is cleared away."""
    if _is_draft(folder / _DRAFT) and not (folder / _MANIFEST).exists():
        with locked(folder, patience=0):
            _abandon(folder, keyring_path)
    _require_empty(folder)
    if keyring_path is None:
        return
    if keyring_path.exists():
        raise UsageError(f"{keyring_path} exists, and its keys would be lost: choose a new file")
    ring, home = keyring_path.resolve(), folder.resolve()
    if ring.is_relative_to(home) and ring != home / KEYRING:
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

    folder = folder.resolve()
    outside = keyring_path.resolve() if keyring_path and keyring_path.resolve().parent != folder else None
    with _filling(folder, outside) as draft:
        for name, content in parts.items():
            write_atomically(draft / name, content)
        if outside:
            outside.parent.mkdir(parents=True, exist_ok=True)
        keyring.save(Keyring.of(digest, Key.generate()), outside or draft / KEYRING)


@contextmanager
def _filling(folder: Path, keyring_path: Path | None) -> Iterator[Path]:
    """A draft whose files become `folder`'s.

    The folder itself is never replaced: it may be a mount point, or the shell's working directory. The lock
    claims it against another `init`, and the manifest moves last.
    """
    draft = folder / _DRAFT
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder, patience=0):
        _require_empty(folder)
        draft.mkdir()
        try:
            yield draft
            for file in sorted(draft.iterdir(), key=lambda file: file.name == _MANIFEST):
                file.replace(folder / file.name)
        except BaseException:
            _abandon(folder, keyring_path)
            raise
        draft.rmdir()
        sync_folder(folder)


def _is_draft(path: Path) -> bool:
    ours = (_MANIFEST, _TOKENIZER, _MAP, KEYRING)
    return path.is_dir() and all(entry.name.lstrip(".").startswith(ours) for entry in path.iterdir())


def _abandon(folder: Path, keyring_path: Path | None) -> None:
    """Delete an unfinished profile. Its key has marked nothing, and would only block the next try.

    Outside the draft, a file goes only if the draft's manifest proves that it is this profile's.
    """
    draft = folder / _DRAFT
    with suppress(ProfileError):
        manifest = read_manifest(draft)
        for name in (_TOKENIZER, _MAP):
            with suppress(ProfileError):
                _part(folder / name, manifest)
                (folder / name).unlink()
        for path in filter(None, (folder / KEYRING, keyring_path)):
            with suppress(ProfileError):
                remove_drafts(path)
                if gather([FileSource(path)], manifest["digest"]):
                    path.unlink()
    shutil.rmtree(draft, ignore_errors=True)


def _require_empty(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file: choose a new or empty folder")
    if folder.exists() and (entry := min(folder.iterdir(), default=None)):
        raise UsageError(
            f"{folder} is in use (it holds {entry.name}), and a key there would be lost: "
            "choose a new or empty folder"
        )


def read_manifest(folder: Path) -> dict[str, Any]:
    if not os.path.isfile(folder / _MANIFEST):  # noqa: PTH113 (Path's method would quote an overlong name)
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
    return manifest


def read(folder: Path) -> Stored:
    manifest = read_manifest(folder)
    arrays = safetensors.numpy.load(_part(folder / _MAP, manifest))
    content = _part(folder / _TOKENIZER, manifest)
    try:
        tokenizer = parse_tokenizer(content)
    except Exception as error:  # the library raises no narrower class
        raise ProfileError(
            f"the installed tokenizers library cannot read {folder / _TOKENIZER} ({first_line(error)}): "
            "install the version that made the profile"
        ) from error
    clusters, speller = arrays["clusters"].astype(np.int64), TokenSpeller(tokenizer)
    return Stored(
        manifest, tokenizer, SemanticMap(clusters, arrays["frequency"], arrays["fragment"], speller)
    )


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


def _altered(path: Path) -> ProfileError:
    return ProfileError(f"{path} is damaged or was edited: restore it from a backup")
