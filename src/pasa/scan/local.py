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
from pasa.scan.plan import Part
from pasa.scan.settings import ScanSettings
from pasa.scan.worker import Progress, scan_chunk, use_one_thread

_ATTEMPTS = 3
_MOST_INFLATION = 8


def run(settings: ScanSettings, parts: Sequence[Part], workers: int) -> Generator[Progress, None, None]:
    chunks = chain.from_iterable(cut(settings, part) for part in parts)
    # Starting workers takes longer than a scan of a file this small, even if it is compressed.
    if workers == 1 or (len(parts) == 1 and parts[0].size <= settings.shard_bytes // _MOST_INFLATION):
        yield from (scan_chunk(settings, chunk) for chunk in chunks)
        return
    pending: dict[str, Chunk] = {}
    deaths = 0
    while True:
        suspects = set(pending)
        try:
            yield from _run_pool(settings, chain(list(pending.values()), chunks), workers, pending)
            return
        except BrokenProcessPool:
            deaths = deaths + 1 if suspects & set(pending) else 1
            if deaths == _ATTEMPTS:
                raise PasaError(
                    "workers keep dying, perhaps for lack of memory: resume with fewer --workers"
                ) from None


def _run_pool(
    settings: ScanSettings, chunks: Iterable[Chunk], workers: int, pending: dict[str, Chunk]
) -> Iterator[Progress]:
    """`pending` holds the chunks that were handed out and are not finished. Its size bounds the memory."""
    running: dict[Future[Progress], str] = {}

    def collect(leave: int) -> Iterator[Progress]:
        while len(running) > leave:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield future.result()
                del pending[running.pop(future)]

    # Forking a process that has threads, as Arrow and the tokenizer do, can deadlock the child.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    with lifeline, held_end, ProcessPoolExecutor(workers, context, _start_worker, (lifeline,)) as pool:
        try:
            for chunk in chunks:
                if chunk.done:
                    yield scan_chunk(settings, chunk)
                    continue
                pending[chunk.shard] = chunk
                running[pool.submit(scan_chunk, settings, chunk)] = chunk.shard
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
