"""The output folder. A shard appears whole or not at all, so the shards are the only record of progress."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from filelock import FileLock, Timeout

from pasa import __version__
from pasa.documents import ocr
from pasa.errors import PasaError, UsageError
from pasa.files import write_atomically
from pasa.results import Verdict
from pasa.scan import shards
from pasa.scan.plan import Part, fingerprint
from pasa.scan.settings import ScanSettings

FORMAT = 1
# Raised whenever the same input gives other rows or columns, since a resume must not mix the two.
READING = 2
MANIFEST, SUMMARY = "scan.json", "summary.json"


@contextmanager
def claim(settings: ScanSettings, parts: Sequence[Part]) -> Iterator[None]:
    """Hold the folder for this scan: an empty one, or one that the same scan has begun."""
    current, manifest = _manifest(settings, parts), settings.out / MANIFEST
    if (
        settings.out.exists()
        and not manifest.exists()
        and (settings.out.is_file() or any(settings.out.glob("[!.]*")))
    ):
        raise UsageError(f"{settings.out} holds other things than a scan: give --out a new or empty folder")
    settings.out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(settings.out / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UsageError(f"another scan is writing to {settings.out}: wait for it, or stop it") from None
    try:
        if manifest.exists():
            _require_same(manifest, current)
        else:
            _write_json(manifest, current)
        (settings.out / shards.FOLDER).mkdir(exist_ok=True)
        (settings.out / SUMMARY).unlink(missing_ok=True)
        _remove_drafts(settings.out)
        for shard in shards.existing(settings.out):
            shards.read_tally(shard.path, whole=True)
        yield
    finally:
        lock.release()


def unfinished(out: Path, parts: Sequence[Part]) -> list[Part]:
    numbers: dict[int, set[int]] = defaultdict(set)
    counts = {}
    for _, part, number, last in shards.existing(out):
        numbers[part].add(number)
        if last:
            counts[part] = number + 1
    return [
        replace(part, done=frozenset(numbers[part.number]))
        for part in parts
        if counts.get(part.number) != len(numbers[part.number])
    ]


def finish(settings: ScanSettings, parts: Sequence[Part]) -> dict[str, Any]:
    """Write the summary, which exists only for a complete scan."""
    if missing := unfinished(settings.out, parts):
        raise PasaError(f"shards of {missing[0].sources[0].name} are missing: run the command again")
    for part in parts:
        for source in part.sources:
            source.require_unchanged()
    _remove_drafts(settings.out)
    tally: Counter[str] = Counter()
    for shard in shards.existing(settings.out):
        tally.update(shards.read_tally(shard.path), shards=1)
    verdicts = {verdict: tally[verdict] for verdict in get_args(Verdict)}
    summary = {
        "format": FORMAT,
        "files": sum(len(part.sources) for part in parts),
        "shards": tally["shards"],
        "rows": sum(verdicts.values()),
        "tokens": tally["tokens"],
        "verdicts": verdicts,
        "sent_to_surrogate": tally["surrogate"],
        "weights": [profile.weights for profile in settings.profiles],
        "fpr": settings.fpr,
        "false_alarms_expected": round(settings.fpr * (tally["marked"] + tally["not_found"]), 12),
    }
    _write_json(settings.out / SUMMARY, summary)
    return summary


def _remove_drafts(out: Path) -> None:
    for folder in (out, out / shards.FOLDER):
        for draft in folder.glob(".*.tmp"):
            draft.unlink(missing_ok=True)


def _manifest(settings: ScanSettings, parts: Sequence[Part]) -> dict[str, Any]:
    """Everything that decides which rows a shard holds, or what they say."""
    return {
        "format": FORMAT,
        "reading": READING,
        "version": __version__,
        "inputs": fingerprint(parts),
        "profiles": [{"name": profile.name, "digest": profile.digest} for profile in settings.profiles],
        "key_ids": [key_id for profile in settings.profiles for key_id in profile.key_ids],
        "key_states": [state for profile in settings.profiles for state in profile.key_states],
        "tenant_lanes": [profile.tenant_lanes for profile in settings.profiles],
        "fpr": settings.fpr,
        "tenants": _digest([profile.tenants for profile in settings.profiles]),
        "tenant": settings.tenant,
        "exclude": _digest(settings.exclude),
        "text_column": next(iter(settings.selection.text_columns), None),
        "text_columns": list(settings.selection.text_columns),
        "id_column": settings.selection.id_column,
        "group_by": settings.selection.group_by,
        "ocr": ocr.languages(),
        "shard_bytes": settings.shard_bytes,
        "surrogate_below": settings.surrogate_below,
    }


def _digest(texts: Sequence[object]) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()


def _require_same(manifest: Path, current: dict[str, Any]) -> None:
    try:
        earlier = dict(json.loads(manifest.read_bytes()))
    except (ValueError, TypeError, RecursionError):
        raise UsageError(f"{manifest} is damaged: start again with a new --out folder") from None
    if any(earlier.get(name) != current[name] for name in ("format", "reading", "version")):
        raise UsageError(
            f"{manifest.parent} holds a scan by another release of pasa, which reads inputs differently; its "
            "shards are untouched: finish it with that release, or give --out a new folder"
        )
    if changed := [name for name, value in current.items() if earlier.get(name) != value]:
        raise UsageError(
            f"{manifest.parent} holds a scan that differs in its {', '.join(changed)}: "
            "repeat the first command on unchanged files to resume it, or give --out a new folder"
        )


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=2).encode() + b"\n")
