"""What a signature vouches for: one verdict, tied to its text, its detector and its time."""

import hashlib
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeAlias

from pasa import __version__
from pasa.results import Result

if TYPE_CHECKING:
    from pasa.detection.detector import Detector
    from pasa.documents import Document, Selection
    from pasa.profiles.profile import Profile

Item: TypeAlias = "tuple[Document, Result]"


@dataclass(frozen=True)
class TriedKey:
    """`since` is when the key entered its `state`."""

    id: str
    created: str
    state: str
    since: str


@dataclass(frozen=True)
class Tried:
    """A profile that was tried. `surrogate` is None if it was scored with no model.

    `weights` names the learned weights that scored it, and is None for a scheme that has none.
    """

    profile: str
    digest: str
    key_ids: list[str]
    model: str
    surrogate: str | None
    keys: list[TriedKey]
    weights: str | None = None


@dataclass(frozen=True)
class Conditions:
    """All that someone who holds the profiles needs to repeat a run. Each of its records repeats them."""

    tried: list[Tried]
    fpr: float
    fast: bool
    exclude_sha256: list[str]
    only_tenant: str | None
    selection: "Selection"
    case: str | None

    @classmethod
    def of(cls, detector: "Detector", selection: "Selection", case: str | None = None) -> "Conditions":
        tried = [_tried(profile, detector.surrogate_of(profile)) for profile in detector.profiles]
        excluded = list(detector.exclude_sha256)
        return cls(tried, detector.fpr, detector.fast, excluded, detector.tenant, selection, case)

    def to_dict(self) -> dict[str, Any]:
        """`dataclasses.asdict` would take a fifth of the time of a short request."""
        tried = [{**vars(each), "keys": [dict(vars(key)) for key in each.keys]} for each in self.tried]
        return {**vars(self), "tried": tried, "selection": dict(vars(self.selection))}

    def digest_for(self, result: Result) -> str | None:
        """Two folders may share a name, so the key decides which profile is meant."""
        named = (each for each in self.tried if each.profile == result.profile)
        return next((each.digest for each in named if result.key_id in (None, *each.key_ids)), None)


def text_hash(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "surrogatepass")).hexdigest()


def stamp() -> dict[str, str]:
    return {"version": __version__, "time": datetime.now(UTC).isoformat(timespec="seconds")}


def row(document: "Document", result: Result) -> dict[str, Any]:
    """The fields that every machine-readable output has."""
    return {"id": document.id, "source": document.source, **result.to_dict(), **document.provenance()}


def records(items: Iterable[Item], conditions: Conditions) -> Iterator[dict[str, Any]]:
    """Each item's record, with its `place` among the items of its file.

    Lines are sealed one by one, and it is the places that show whether any of a file's lines is missing.
    """
    run, shared = secrets.token_hex(8), conditions.to_dict()
    for _, of_file in groupby(items, key=lambda item: item[0].file_sha256):
        for number, ((document, result), last) in enumerate(_with_last(of_file), 1):
            yield {
                **row(document, replace(result, detail=())),
                "text_sha256": None if result.verdict == "unreadable" else text_hash(document.text),
                "prompt_sha256": text_hash(document.prompt) if document.prompt else None,
                "profile_digest": conditions.digest_for(result),
                "place": {"run": run, "item": number, "last": last},
                **shared,
                **stamp(),
            }


def _with_last(items: Iterator[Item]) -> Iterator[tuple[Item, bool]]:
    held = next(items)
    for item in items:
        yield held, False
        held = item
    yield held, True


def _tried(profile: "Profile", surrogate: str | None) -> Tried:
    lives = {key.id: profile.life(key.id) for key in profile.keys}
    keys = [TriedKey(name, life.created, life.state, life.since) for name, life in lives.items()]
    return Tried(
        profile.name, profile.digest, list(lives), profile.model, surrogate, keys, profile.weights_id
    )
