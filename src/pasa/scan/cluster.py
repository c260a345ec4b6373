"""Run a scan on Ray Data: some tasks read parts, and the others score chunks and write their shards."""

import logging
import pickle
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import ray
import ray.data

from pasa.errors import PasaError, UsageError, first_line
from pasa.scan import shards
from pasa.scan.chunks import cut
from pasa.scan.plan import Part
from pasa.scan.settings import ScanSettings
from pasa.scan.worker import Progress, scan_chunk, use_one_thread

_RETRIES = 5
_MOST_READ_TASKS = 10_000
_CORES_PER_READER = 16

Row = dict[str, Any]


def run(
    settings: ScanSettings, parts: Sequence[Part], address: str, workers: int | None
) -> Generator[Progress, None, None]:
    if not parts:
        return
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise UsageError(
            f"cannot join a Ray cluster at {address}: start one, or correct --ray ({first_line(error)})"
        ) from error
    try:
        for row in _dataset(settings, parts, workers).iter_batches(batch_size=None, prefetch_batches=0):
            for outcome in map(pickle.loads, row["value"]):
                if isinstance(outcome, Exception):
                    raise outcome
                yield outcome
    except ray.exceptions.RayError as error:
        cause = str(error).strip().splitlines()[-1][:300]
        raise PasaError(f"the Ray job failed ({cause}): run the command again to resume") from error
    finally:
        ray.shutdown()


def _dataset(settings: ScanSettings, parts: Sequence[Part], workers: int | None) -> Any:
    context = ray.data.DataContext.get_current()
    context.enable_progress_bars = context.print_on_execution_start = False
    # One chunk to a block, and so to a task.
    context.target_max_block_size = settings.shard_bytes // 2
    logging.getLogger("ray.data").setLevel(logging.CRITICAL)
    readers = 1 + (workers or int(ray.cluster_resources().get("CPU", 0))) // _CORES_PER_READER
    pool = ray.data.TaskPoolStrategy
    # Readers mostly wait, so they reserve no core. Unequal needs also stop Ray from fusing the two steps,
    # which would leave a large file to one task.
    return (
        ray.data.from_items(list(map(_row, parts)), override_num_blocks=min(len(parts), _MOST_READ_TASKS))
        .flat_map(partial(_read, settings), num_cpus=0, compute=pool(size=readers))
        .map(partial(_score, settings), num_cpus=1, compute=pool(size=workers))
    )


def _read(settings: ScanSettings, row: Row) -> Iterator[Row]:
    """Ray retries this by skipping what it has already received, so it must yield the same each time."""
    part = pickle.loads(row["value"])
    try:
        with _attempt(settings, f"part-{part.number}", f"reading {part.sources[0].name}"):
            yield from map(_row, cut(settings, part))
    except (PasaError, OSError) as error:
        yield _row(error)


def _score(settings: ScanSettings, row: Row) -> Row:
    """Expected errors travel as values, to reach the user as one line."""
    use_one_thread()
    chunk = pickle.loads(row["value"])
    if isinstance(chunk, Exception):
        return row
    try:
        with _attempt(settings, chunk.shard, f"scoring shard {chunk.shard}"):
            return _row(scan_chunk(settings, chunk))
    except (PasaError, OSError) as error:
        return _row(error)


@contextmanager
def _attempt(settings: ScanSettings, name: str, work: str) -> Iterator[None]:
    """Ray Data retries a lost task for ever, and has no lasting way to say otherwise.

    So each attempt adds a byte to a file, which only the death of its worker leaves behind.
    """
    count = shards.folder(settings.out) / f".{name}.attempts.tmp"
    with count.open("ab") as stream:
        if stream.tell() > _RETRIES:
            raise PasaError(
                f"workers keep dying while {work}: give them more memory, and run the command again"
            )
        stream.write(b".")
    try:
        yield
    finally:
        count.unlink(missing_ok=True)


def _row(value: object) -> Row:
    return {"value": pickle.dumps(value)}
