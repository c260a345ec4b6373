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
from pasa.scan.job import Job
from pasa.scan.plan import Part, fingerprint

FORMAT = 1
# Raised whenever the same input gives other rows or columns, since a resume must not mix the two.
READING = 2
MANIFEST, SUMMARY = "scan.json", "summary.json"


@contextmanager
def claim(job: Job, parts: Sequence[Part]) -> Iterator[None]:
    """Hold the folder for this scan: an empty one, or one that the same scan has begun."""
    settings, manifest = _settings(job, parts), job.out / MANIFEST
    if job.out.exists() and not manifest.exists() and (job.out.is_file() or any(job.out.glob("[!.]*"))):
        raise UsageError(f"{job.out} holds other things than a scan: give --out a new or empty folder")
    job.out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(job.out / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UsageError(f"another scan is writing to {job.out}: wait for it, or stop it") from None
    try:
        if manifest.exists():
            _require_same(manifest, settings)
        else:
            _write_json(manifest, settings)
        (job.out / shards.FOLDER).mkdir(exist_ok=True)
        (job.out / SUMMARY).unlink(missing_ok=True)
        _remove_drafts(job.out)
        for shard in shards.existing(job.out):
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


def finish(job: Job, parts: Sequence[Part]) -> dict[str, Any]:
    """Write the summary, which exists only for a complete scan."""
    if missing := unfinished(job.out, parts):
        raise PasaError(f"shards of {missing[0].sources[0].name} are missing: run the command again")
    for part in parts:
        for source in part.sources:
            source.require_unchanged()
    _remove_drafts(job.out)
    tally: Counter[str] = Counter()
    for shard in shards.existing(job.out):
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
        "fpr": job.fpr,
        "false_alarms_expected": round(job.fpr * (tally["marked"] + tally["not_found"]), 12),
    }
    _write_json(job.out / SUMMARY, summary)
    return summary


def _remove_drafts(out: Path) -> None:
    for folder in (out, out / shards.FOLDER):
        for draft in folder.glob(".*.tmp"):
            draft.unlink(missing_ok=True)


def _settings(job: Job, parts: Sequence[Part]) -> dict[str, Any]:
    """Everything that decides which rows a shard holds, or what they say."""
    return {
        "format": FORMAT,
        "reading": READING,
        "version": __version__,
        "inputs": fingerprint(parts),
        "profiles": [{"name": profile.name, "digest": profile.digest} for profile in job.profiles],
        "key_ids": [key_id for profile in job.profiles for key_id in profile.key_ids],
        "fpr": job.fpr,
        "tenants": _digest([profile.tenants for profile in job.profiles]),
        "tenant": job.tenant,
        "exclude": _digest(job.exclude),
        "text_column": next(iter(job.selection.text_columns), None),
        "text_columns": list(job.selection.text_columns),
        "id_column": job.selection.id_column,
        "group_by": job.selection.group_by,
        "ocr": ocr.languages(),
        "shard_bytes": job.shard_bytes,
        "surrogate_below": job.surrogate_below,
    }


def _digest(texts: Sequence[object]) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()


def _require_same(manifest: Path, settings: dict[str, Any]) -> None:
    try:
        earlier = dict(json.loads(manifest.read_bytes()))
    except (ValueError, TypeError, RecursionError):
        raise UsageError(f"{manifest} is damaged: start again with a new --out folder") from None
    if any(earlier.get(name) != settings[name] for name in ("format", "reading", "version")):
        raise UsageError(
            f"{manifest.parent} holds a scan by another release of pasa, which reads inputs differently; its "
            "shards are untouched: finish it with that release, or give --out a new folder"
        )
    if changed := [name for name, value in settings.items() if earlier.get(name) != value]:
        raise UsageError(
            f"{manifest.parent} holds a scan that differs in its {', '.join(changed)}: "
            "repeat the first command on unchanged files to resume it, or give --out a new folder"
        )


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=2).encode() + b"\n")
