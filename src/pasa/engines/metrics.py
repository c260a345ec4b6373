"""Counters for Prometheus. They live in the default registry, which vLLM serves at /metrics.

A worker process has a registry that nobody serves, unless Prometheus runs in its multi-process mode. So the
serving process offers a relay, a private file that workers append their events to and that each scrape reads.
"""

import atexit
import os
import secrets
import tempfile
import threading
from collections import Counter as Tally
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from prometheus_client import Counter

_FAILURE = "failure"


class _Relay:
    """Each line of the file is an event: an outcome and a reason, or a failure."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._offered: int | None = None
        self._joined: int | None = None
        self._read_up_to = 0
        self._unsent: Tally[str] = Tally()

    def offer(self) -> int | None:
        """The number by which workers find this process's relay. None if they need none."""
        with self._lock, suppress(OSError):
            if self._offered is None and "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
                number = secrets.randbits(63)
                _relay_file(number).touch(0o600, exist_ok=False)
                atexit.register(_relay_file(number).unlink, missing_ok=True)
                self._offered = number
        return self._offered

    def join(self, number: int | None) -> None:
        if number not in (None, self._offered, self._joined):
            self._joined = number
            self.send()

    def send(self, *events: str) -> None:
        """Events wait until a relay is known. A worker on another machine cannot reach it."""
        with self._lock, suppress(OSError):
            self._unsent.update(events)
            if self._joined is not None and self._unsent:
                with os.fdopen(os.open(_relay_file(self._joined), os.O_WRONLY | os.O_APPEND), "w") as stream:
                    stream.write("".join(f"{event}\n" for event in self._unsent.elements()))
                self._unsent.clear()

    def receive(self) -> None:
        with self._lock, suppress(OSError):
            if self._offered is not None:
                with _relay_file(self._offered).open("rb") as stream:
                    stream.seek(self._read_up_to)
                    for line in filter(lambda line: line.endswith(b"\n"), stream):
                        self._read_up_to += len(line)
                        _count(line.decode().removesuffix("\n"))


class _RelayedCounter(Counter):
    def collect(self) -> Any:
        relay.receive()
        return super().collect()


def _relay_file(number: int) -> Path:
    return Path(tempfile.gettempdir()) / f"pasa-counts-{number:x}"


relay = _Relay()
_REQUESTS = _RelayedCounter(
    "pasa_marking_requests", "Requests, by what the watermark policy did with them.", ("outcome", "reason")
)
_FAILURES = _RelayedCounter("pasa_marking_failures", "Answers that were cut short because the marker failed.")


def declare(reasons_by_outcome: Mapping[str, Iterable[str]]) -> None:
    """Start every series at zero, or an alert on its increase would miss the first event."""
    for outcome, reasons in reasons_by_outcome.items():
        for reason in reasons:
            _REQUESTS.labels(outcome, reason)


def count_request(outcome: str, reason: str) -> None:
    _count(event := f"{outcome} {reason}")
    relay.send(event)


def count_failure() -> None:
    _count(_FAILURE)
    relay.send(_FAILURE)


def _count(event: str) -> None:
    (_FAILURES if event == _FAILURE else _REQUESTS.labels(*event.split(" "))).inc()
