"""The output folder. A shard appears whole or not at all, so the shards are the only record of progress."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from pasa import __version__
from pasa.errors import PasaError, UsageError
from pasa.files import write_atomically
from pasa.results import Verdict
from pasa.scan.job import Job
from pasa.scan.plan import Part, fingerprint

FORMAT = 1
MANIFEST, SUMMARY, SHARDS = "scan.json", "summary.json", "shards"
SCHEMA = pa.schema(
    {
        "id": pa.string(),
        "source": pa.string(),
        "verdict": pa.string(),
        "reason": pa.string(),
        "p_value": pa.float64(),
        "log10_p": pa.float64(),
        "tokens": pa.int64(),
        "match": pa.string(),
        "spans": pa.list_(pa.struct({"start": pa.int64(), "end": pa.int64()})),
        "profile": pa.string(),
        "key_id": pa.string(),
        "disguises": pa.list_(pa.string()),
        "surrogate": pa.bool_(),
    }
)
_SHARD = re.compile(r"(\d+)-(\d+)(-last)?\.parquet")
_TALLY = b"pasa.tally"


def shard_name(part: int, number: int, last: bool) -> str:
    """Names sort in input order. A part is finished when it has its last shard and all before it."""
    return f"{part:07}-{number:07}{'-last' * last}.parquet"


def write_shard(out: Path, name: str, table: pa.Table, tally: Counter[str]) -> None:
    """The tally goes in the footer, so that a summary need not read any rows."""
    if not (out / MANIFEST).is_file():
        raise PasaError(f"a worker cannot see {out}: put it on a file system that all nodes share")
    sink = pa.BufferOutputStream()
    footer = {_TALLY: json.dumps(tally, sort_keys=True)}
    pq.write_table(table.replace_schema_metadata(footer), sink, compression="zstd")
    write_atomically(out / SHARDS / name, sink.getvalue().to_pybytes())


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
        (job.out / SHARDS).mkdir(exist_ok=True)
        (job.out / SUMMARY).unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def unfinished(out: Path, parts: Sequence[Part]) -> list[Part]:
    numbers: dict[int, set[int]] = defaultdict(set)
    counts = {}
    for _, part, number, last in _shards(out):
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
    for folder in (job.out, job.out / SHARDS):
        for draft in folder.glob(".*.tmp"):
            draft.unlink(missing_ok=True)
    tally: Counter[str] = Counter()
    for path, *_ in _shards(job.out):
        tally.update(_read_tally(path), shards=1)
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


def _shards(out: Path) -> Iterator[tuple[Path, int, int, bool]]:
    for path in (out / SHARDS).iterdir():
        if found := _SHARD.fullmatch(path.name):
            yield path, int(found[1]), int(found[2]), bool(found[3])


def _read_tally(path: Path) -> dict[str, int]:
    try:
        with path.open("rb") as stream:
            return json.loads(pq.read_metadata(stream).metadata[_TALLY])
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise PasaError(f"{path} is damaged: delete it and run the command again") from None


def _settings(job: Job, parts: Sequence[Part]) -> dict[str, Any]:
    """Everything that decides which rows a shard holds, or what they say."""
    return {
        "format": FORMAT,
        "version": __version__,
        "inputs": fingerprint(parts),
        "profiles": [{"name": profile.name, "digest": profile.digest} for profile in job.profiles],
        "key_ids": [key_id for profile in job.profiles for key_id in profile.key_ids],
        "fpr": job.fpr,
        "text_column": job.text_column,
        "shard_bytes": job.shard_bytes,
        "surrogate_below": job.surrogate_below,
    }


def _require_same(manifest: Path, settings: dict[str, Any]) -> None:
    try:
        earlier = dict(json.loads(manifest.read_bytes()))
    except (ValueError, TypeError, RecursionError):
        raise UsageError(f"{manifest} is damaged: start again with a new --out folder") from None
    if changed := [name for name, value in settings.items() if earlier.get(name) != value]:
        raise UsageError(
            f"{manifest.parent} holds a scan that differs in its {', '.join(changed)}: "
            "repeat the first command on unchanged files to resume it, or give --out a new folder"
        )


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=2).encode() + b"\n")
