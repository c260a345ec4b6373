"""Rows of results, and the cost of a whole process."""

import subprocess
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from pasa.errors import PasaError

Row = dict[str, Any]


def row(what: str, value: float | None, unit: str, **more: float | str) -> Row:
    """`more` may hold a `ratio` to the peer that `what` names."""
    return {"what": what, "value": value, "unit": unit, **more}


def opening(texts: Iterable[str], characters: float) -> list[str]:
    """The first whole texts that reach `characters` together."""
    chosen = []
    for text in texts:
        if characters <= 0:
            break
        chosen.append(text)
        characters -= len(text)
    return chosen


@dataclass(frozen=True)
class Cost:
    """`megabytes` is the peak resident size, summed over the process and its children."""

    seconds: float
    megabytes: float
    printed: str
    logged: str


def cost(command: Sequence[object], every: float | None = 0.05, env: Mapping[str, str] | None = None) -> Cost:
    """Run a command, looking at its memory `every` so many seconds, or never."""
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as logged:
        began, peak = time.perf_counter(), 0
        with subprocess.Popen(list(map(str, command)), stdout=printed, stderr=logged, env=env) as process:
            while every and process.poll() is None:
                peak = max(peak, _resident(process.pid))
                time.sleep(every)
        seconds = time.perf_counter() - began
        printed.seek(0)
        logged.seek(0)
        if process.returncode:
            last = (logged.read().strip() or "no message").splitlines()[-1]
            raise PasaError(f"a measured process ended with status {process.returncode}: {last}")
        return Cost(seconds, peak / 1e6, printed.read(), logged.read())


def _resident(pid: int) -> int:
    total = 0
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            total += process.memory_info().rss
    return total
