"""Workers behind a queue of fixed length."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

from pasa.service.messages import Answer, Job, Refusal
from pasa.service.settings import Settings
from pasa.service.worker import Worker


class Pool:
    def __init__(self, settings: Settings, workers: int, places: int) -> None:
        self.workers = [Worker(settings) for _ in range(workers)]
        self.in_hand, self._places = 0, places
        self._threads = ThreadPoolExecutor(workers)
        self._idle: SimpleQueue[Worker] = SimpleQueue()
        for worker in self.workers:
            self._idle.put(worker)

    @contextmanager
    def place(self) -> Iterator[None]:
        """Held from before a body is read, so the length of the queue also bounds memory."""
        if self.in_hand >= self._places:
            raise Refusal(503, f"the queue of {self._places} is full: try again shortly", 1)
        self.in_hand += 1
        try:
            yield
        finally:
            self.in_hand -= 1

    async def run(self, job: Job) -> Answer:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._run, job)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self.workers:
            worker.close()

    def _run(self, job: Job) -> Answer:
        worker = self._idle.get()
        try:
            return worker.run(job)
        finally:
            self._idle.put(worker)
