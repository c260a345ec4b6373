"""Run a scan on this machine: this process reads, and a pool of workers scores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import chain
from multiprocessing.connection import Connection

from pasa.errors import PasaError
from pasa.scan.chunks import Chunk, cut
from pasa.scan.job import Job
from pasa.scan.plan import Part
from pasa.scan.worker import Advance, scan_chunk, use_one_thread

_ATTEMPTS = 3
_MOST_INFLATION = 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(job: Job, parts: Sequence[Part], workers: int) -> Generator[Advance, None, None]:
    chunks = chain.from_iterable(cut(job, part) for part in parts)
    # Starting workers takes longer than a scan of a file this small, even if it is compressed.
    if workers == 1 or (len(parts) == 1 and parts[0].size <= job.shard_bytes // _MOST_INFLATION):
        yield from (scan_chunk(job, chunk) for chunk in chunks)
        return
    owed: dict[str, Chunk] = {}
    deaths = 0
    while True:
        suspects = set(owed)
        try:
            yield from _run_pool(job, chain(list(owed.values()), chunks), workers, owed)
            return
        except BrokenProcessPool:
            deaths = deaths + 1 if suspects & set(owed) else 1
            if deaths == _ATTEMPTS:
                raise PasaError(
                    "workers keep dying, perhaps for lack of memory: resume with fewer --workers"
                ) from None


def _run_pool(job: Job, chunks: Iterable[Chunk], workers: int, owed: dict[str, Chunk]) -> Iterator[Advance]:
    """`owed` holds the chunks that were handed out and are not finished. Its size bounds the memory."""
    running: dict[Future[Advance], str] = {}

    def collect(leave: int) -> Iterator[Advance]:
        while len(running) > leave:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield future.result()
                del owed[running.pop(future)]

    # Forking a process that has threads, as Arrow and the tokenizer do, can deadlock the child.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    with lifeline, held_end, ProcessPoolExecutor(workers, context, _start_worker, (lifeline,)) as pool:
        try:
            for chunk in chunks:
                if chunk.done:
                    yield scan_chunk(job, chunk)
                    continue
                owed[chunk.shard] = chunk
                running[pool.submit(scan_chunk, job, chunk)] = chunk.shard
                # Another chunk is read only when none is waiting for a worker.
                yield from collect(workers)
            yield from collect(0)
        except BaseException:
            held_end.close()
            raise


def _start_worker(lifeline: Connection) -> None:
    """A worker stops as soon as the lifeline closes, which happens even if its parent is killed."""

    def follow() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
    use_one_thread()
