"""What a detector really finds in finished answers, counted and logged off the request's path."""

import logging
import queue
import threading
import time
from datetime import UTC, datetime
from itertools import product
from typing import Any, NamedTuple

from prometheus_client import Counter, Gauge

from pasa.errors import PasaError
from pasa.gateway.examiner import Examiner, Finding, SentReply
from pasa.gateway.reply import Reply
from pasa.gateway.settings import Settings

MOST_WAITING, MOST_WAITING_BYTES = 100_000, 128 * 2**20
SECONDS_TO_FINISH = 10.0
_LENGTHS = {500: "500+", 200: "200-499", 50: "50-199", 0: "0-49"}
_FINDINGS = ("found", "weak", "not_found", "too_short", "other_key")
_OUTCOMES = ("marked", "lifted", "exempt", "would_refuse")

_ANSWERS = Counter("pasa_receipts", "Answers, by what the detector found.", ("outcome", "tokens", "finding"))
_MISSED = Counter("pasa_receipts_missed", "Replies that were not examined, or not logged.", ("cause",))
_ACTIVE = Gauge(
    "pasa_active_key", "1 for the key that marks.", ("key_id",), multiprocess_mode="livemostrecent"
)
_log = logging.getLogger("pasa")


class _Waiting(NamedTuple):
    """`sent` is None for a request that is only logged."""

    record: dict[str, Any]
    sent: SentReply | None
    size: int


class Receipts:
    """A request only joins a queue. If the detector falls behind, replies go unexamined, and none waits."""

    def __init__(self, settings: Settings) -> None:
        self._keys, self._audit, self._examiner = settings.keys, settings.audit, Examiner(settings.folder)
        self._queue: queue.Queue[_Waiting | None] = queue.Queue()
        # Each has one writer: the server's thread adds to the first, and this object's own to the second.
        self._bytes_in = self._bytes_out = 0
        self._deadline = float("inf")
        self._shown_key: str | None = None
        self._last_fault: str | None = None
        for labels in product(_OUTCOMES, _LENGTHS.values(), _FINDINGS):
            _ANSWERS.labels(*labels)
        for cause in ("busy", "too_large", "failed", "not_logged"):
            _MISSED.labels(cause)
        self._thread = threading.Thread(target=self._work, name="pasa-receipts", daemon=True)
        self._thread.start()

    def submit(self, reply: Reply, sampled: bool) -> None:
        caller, decision = reply.caller, reply.caller.decision
        if decision is None:
            return
        sent, size = None, sum(map(len, reply.chunks or ()))
        if sampled and reply.status == 200 and not reply.refused:
            if reply.chunks is None:
                _MISSED.labels("too_large").inc()
            elif self._bytes_in - self._bytes_out + size > MOST_WAITING_BYTES:
                _MISSED.labels("busy").inc()
            else:
                sent = SentReply(reply.chunks, caller.key_id, caller.tenant)
        if sent is None and self._audit is None:
            return
        if self._queue.qsize() >= MOST_WAITING:
            _MISSED.labels("not_logged" if self._audit else "busy").inc()
            return
        record = {
            "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "receipt": reply.receipt,
            "route": reply.path,
            "status": reply.status,
            "outcome": decision.outcome,
            "reason": decision.reason or None,
            "key_id": caller.key_id if decision.marks else None,
            "tenant": caller.tenant,
        }
        waiting = _Waiting(record, sent, size if sent else 0)
        self._bytes_in += waiting.size
        self._queue.put(waiting)

    def show_active_key(self) -> None:
        key_id = self._keys.for_marking().key_id
        if self._shown_key not in (None, key_id):
            _ACTIVE.labels(self._shown_key).set(0)
        _ACTIVE.labels(key_id).set(1)
        self._shown_key = key_id

    def wait(self) -> None:
        """Until every receipt so far is counted and logged."""
        self._queue.join()

    def close(self) -> None:
        """What cannot be examined in time is still logged."""
        self._deadline = time.monotonic() + SECONDS_TO_FINISH
        self._queue.put(None)
        self._thread.join(2 * SECONDS_TO_FINISH)

    def _work(self) -> None:
        while (waiting := self._queue.get()) is not None:
            findings = self._examine(waiting.sent) if waiting.sent else None
            self._bytes_out += waiting.size
            for each in findings or ():
                length = next(label for least, label in _LENGTHS.items() if each.tokens >= least)
                _ANSWERS.labels(waiting.record["outcome"], length, each.finding).inc()
            answers = None if findings is None else [each._asdict() for each in findings]
            if self._audit and not self._audit.write({**waiting.record, "answers": answers}):
                _MISSED.labels("not_logged").inc()
            self._queue.task_done()
        self._examiner.close()
        self._queue.task_done()

    def _examine(self, sent: SentReply) -> list[Finding] | None:
        if time.monotonic() > self._deadline:
            _MISSED.labels("busy").inc()
            return None
        try:
            return self._examiner.examine(sent)
        except PasaError as error:
            _MISSED.labels("failed").inc()
            if str(error) != self._last_fault:
                _log.error("pasa's detector could not examine a reply: %s", error)
            self._last_fault = str(error)
            return None
