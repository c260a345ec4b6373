"""What a signature vouches for: one verdict, tied to its text, its detector and its time."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, Protocol

from pasa import __version__
from pasa.results import Result


class Subject(Protocol):
    """The document that a result is about."""

    @property
    def id(self) -> Any: ...
    @property
    def source(self) -> str | None: ...
    @property
    def text(self) -> str | None: ...
    @property
    def prompt(self) -> str | None: ...
    @property
    def caveat(self) -> str | None: ...


class Examiner(Protocol):
    """The detector that gave the result."""

    @property
    def profiles(self) -> Sequence[Any]: ...
    @property
    def fast(self) -> bool: ...
    @property
    def fpr(self) -> float: ...


def text_hash(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "surrogatepass")).hexdigest()


def record(
    document: Subject, result: Result, detector: Examiner, *, file_sha256: str | None = None
) -> dict[str, Any]:
    """The result's row, with all that someone who holds the profiles needs to repeat the test."""
    tried = [
        {"profile": profile.name, "digest": profile.digest, "key_ids": [key.id for key in profile.keys]}
        for profile in detector.profiles
    ]
    # Two folders may share a name, so the key decides which profile is meant.
    digests = (
        entry["digest"]
        for entry in tried
        if entry["profile"] == result.profile and result.key_id in (None, *entry["key_ids"])
    )
    return {
        "id": document.id,
        "source": document.source,
        **replace(result, detail=()).to_dict(),
        "text_sha256": None if result.verdict == "unreadable" else text_hash(document.text or ""),
        "file_sha256": file_sha256,
        "prompt_sha256": text_hash(document.prompt) if document.prompt else None,
        "profile_digest": next(digests, None),
        "tried": tried,
        "fpr": detector.fpr,
        "fast": detector.fast,
        "version": __version__,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
    }
