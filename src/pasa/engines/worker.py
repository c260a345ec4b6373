"""The driver's other half, in a process that samples batches: from a request's ticket to a slot of a pool."""

import itertools
import logging
import threading
import time
import weakref
from dataclasses import dataclass

import torch

from pasa.engines import metrics
from pasa.kernels import FAILURE, Answer, Cut, Pool, Rows
from pasa.profiles.profile import Profile

_SECONDS_BETWEEN_LOOKS = 1.0


@dataclass(frozen=True)
class Request:
    """A request that is to be marked. `profile` has its ticket's key.

    If it has a `seed`, its `nonce` must follow from that seed and the prompt by the time that it opens.
    """

    profile: Profile
    nonce: int | torch.Tensor
    seed: int | None
    end_token: int
    cut: Cut


class Worker:
    """`speaks` is true on the one tensor-parallel rank that counts and logs for all."""

    def __init__(self, pool: Pool, log: logging.Logger, speaks: bool) -> None:
        self._pool, self._log, self._speaks = pool, log, speaks
        # Ranks see the same requests in the same order, so they count alike.
        self._serial = itertools.count(1)
        self._reported: int | None = None
        self._reporting = threading.Lock()

    def open(self, slot: int, request: Request, prompt_length: int, written: int) -> None:
        """Start an answer, or take up one that has `written` tokens already.

        A seed repeats its answer. Siblings, and an answer taken up midway, get an index of their own.
        """
        scheme, key = request.profile.scheme, request.profile.key
        index = next(self._serial) if request.seed is None or written else 0
        answer = Answer(
            scheme, key, request.nonce, prompt_length, request.end_token, index, written, request.cut
        )
        self._pool.open(slot, answer)

    def close(self, slot: int) -> None:
        self._pool.close(slot)

    def step(self, logits: torch.Tensor, rows: Rows) -> torch.Tensor:
        logits = self._pool.step(logits, rows)
        self._report_pool_failures()
        return logits

    def start_reporting(self) -> None:
        """Call this at each real request. An engine's warm-ups run on made-up logits, and may fail."""
        if self._speaks and self._reported is None:
            self._reported = self._pool.failures()
            threading.Thread(target=_watch, args=[weakref.ref(self)], name="pasa", daemon=True).start()

    def report_failure(self, cause: str) -> None:
        if self._speaks:
            metrics.count_failure()
            self._log.error("pasa ended an answer that it could not mark: %s", cause)

    def _report_pool_failures(self) -> None:
        """A step cannot fail one request, so the pool has ended the answer and only counted it."""
        with self._reporting:
            while self._reported is not None and self._reported < self._pool.failures():
                self._reported += 1
                self.report_failure(FAILURE)


def _watch(reference: "weakref.ref[Worker]") -> None:
    """A failure reaches the host after its step, and an idle server takes no further step."""
    while worker := reference():
        worker._report_pool_failures()
        del worker
        time.sleep(_SECONDS_BETWEEN_LOOKS)
