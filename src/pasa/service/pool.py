"""Workers behind a queue of fixed length, which no one token can fill."""

import asyncio
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

from pasa.service.access import Caller
from pasa.service.messages import Answer, RawRequest, Refusal
from pasa.service.settings import Settings
from pasa.service.worker import Worker


class Pool:
    def __init__(self, settings: Settings, workers: int, places: int) -> None:
        self.workers = [Worker(settings) for _ in range(workers)]
        self.in_hand, self._places = 0, places
        # Without tokens all callers are one, and there is nobody to share with.
        self._shared = settings.tokens is not None
        self._held: Counter[Caller] = Counter()
        # Only so many of a caller's requests line up for the workers, so a newcomer does not wait long.
        turns = workers if self._shared else places
        self._turns: dict[Caller, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(turns))
        self._threads = ThreadPoolExecutor(workers)
        self._idle: SimpleQueue[Worker] = SimpleQueue()
        for worker in self.workers:
            self._idle.put(worker)

    @contextmanager
    def place(self, caller: Caller) -> Iterator[None]:
        """Held from before a body is read, so the length of the queue also bounds memory."""
        free = self._places - self.in_hand
        kept_for_analysts = 0 if caller.analyst else self._places // 4
        if free <= kept_for_analysts:
            raise Refusal(503, f"the queue of {self._places} is full: try again shortly", 1)
        if self._shared and (held := self._held[caller]) >= free:
            raise Refusal(503, f"this token holds its share of the queue ({held}): wait for its answers", 1)
        self.in_hand += 1
        self._held[caller] += 1
        try:
            yield
        finally:
            self.in_hand -= 1
            self._held[caller] -= 1

    async def run(self, request: RawRequest, caller: Caller) -> Answer:
        """If cancelled, this drops the request, and ends only when no worker is busy with it."""
        abandoned = threading.Event()
        async with self._turns[caller]:
            work = self._threads.submit(self._run, request, caller, abandoned)
            outcome = asyncio.wrap_future(work)
            try:
                return await asyncio.shield(outcome)
            except asyncio.CancelledError:
                abandoned.set()
                work.cancel()
                await asyncio.gather(outcome, return_exceptions=True)
                raise

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self.workers:
            worker.close()

    def _run(self, request: RawRequest, caller: Caller, abandoned: threading.Event) -> Answer:
        worker = self._idle.get()
        try:
            return worker.run(request, caller.rate_limit.admit_rest, abandoned)
        finally:
            self._idle.put(worker)
