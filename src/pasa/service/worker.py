"""A process that scores one request at a time.

A thread would hold the interpreter's lock against health checks, and could not be stopped when a file
makes a parser run away.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

import psutil
from tqdm import tqdm

from pasa.errors import ModelError, PasaError, UsageError, needs_extra
from pasa.processes import ONE_THREAD
from pasa.service.messages import HUNG_UP, Answer, RawRequest, Refusal, TextCount
from pasa.service.settings import Settings

_WATCH_SECONDS = 0.05
_log = logging.getLogger("pasa")


class Worker:
    """It starts at once, and again when needed after a stop. `wait_until_ready` raises if it cannot."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._closed = False
        self._start()

    @property
    def memory(self) -> int:
        try:
            return psutil.Process(self._process.pid).memory_info().rss
        except psutil.Error:
            return 0

    def wait_until_ready(self) -> None:
        try:
            failure = self._pipe.recv()
        except (EOFError, OSError):
            failure = PasaError("a worker died as it started: check that there is memory enough")
        if failure is not None:
            self._stop()
            raise failure
        self._start_seconds = time.monotonic() - self._started
        self._ceiling = self.memory + self._settings.limits.max_memory * 2**20

    def run(self, request: RawRequest, charge: Callable[[int], None], abandoned: threading.Event) -> Answer:
        """`charge` is told how many texts follow the first, and may raise a refusal."""
        try:
            if not self._closed and not self._process.is_alive():
                self._start()
                self.wait_until_ready()
            began = time.monotonic()
            self._pipe.send(request)
            while isinstance(reply := self._reply(began, abandoned), TextCount):
                try:
                    charge(reply.further_texts)
                except Refusal as refusal:
                    self._pipe.send(refusal)
                else:
                    self._pipe.send(Refusal(*HUNG_UP) if abandoned.is_set() else None)
        except (EOFError, OSError, PasaError) as error:
            self._stop()
            _log.error("a worker stopped: %r", error)
            raise Refusal(503, "the worker for this request stopped: try again", 1) from None
        if isinstance(reply, Refusal):
            raise reply
        return reply

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _start(self) -> None:
        self._started = time.monotonic()
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, self._settings), daemon=True)
        self._process.start()
        theirs.close()

    def _stop(self) -> None:
        if self._process.is_alive():
            with suppress(psutil.Error):
                for parser in psutil.Process(self._process.pid).children(recursive=True):
                    parser.kill()
        self._process.kill()
        self._process.join()

    def _reply(self, began: float, abandoned: threading.Event) -> Answer | TextCount | Refusal:
        limits = self._settings.limits
        while not self._pipe.poll(_WATCH_SECONDS):
            spent = time.monotonic() - began
            # Stopping it sooner than a restart takes would make a hang-up cost other callers more.
            if abandoned.is_set() and spent > self._start_seconds:
                self._stop()
                return Refusal(*HUNG_UP)
            late = spent > limits.max_seconds
            if late or self.memory > self._ceiling:
                self._stop()
                limit = f"{limits.max_seconds:g} s" if late else f"{limits.max_memory} MiB of memory"
                return Refusal(413, f"this needs more than {limit}: split it, or use `pasa detect`")
        return self._pipe.recv()


def _work(pipe: Connection, settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server decides when to stop
    # Parsers quote what they choke on, and submitted text must reach no log.
    logging.disable()
    warnings.simplefilter("ignore")
    # tqdm's own lock is a semaphore, which a killed worker would leak.
    tqdm.set_lock(threading.RLock())
    if settings.fast:
        # Model-free requests are too small to gain from threads. This must precede the import of NumPy.
        for name, value in ONE_THREAD.items():
            os.environ.setdefault(name, value)
    try:
        with needs_extra("service"):
            from pasa.service.scoring import Scorer
        scorer = Scorer(settings, partial(_report_count, pipe))
    except PasaError as error:
        pipe.send(ModelError(f"{error}; --fast needs no model") if isinstance(error, ModelError) else error)
        return
    with suppress(EOFError, OSError):  # the server has gone
        pipe.send(None)
        while True:
            pipe.send(_attempt(scorer.answer, pipe.recv()))


def _report_count(pipe: Connection, further_texts: int) -> None:
    pipe.send(TextCount(further_texts))
    if refusal := pipe.recv():
        raise refusal


def _attempt(answer: Callable[[RawRequest], Answer], request: RawRequest) -> Answer | Refusal:
    try:
        return answer(request)
    except Refusal as refusal:
        return refusal
    except UsageError as error:
        return Refusal(422, str(error))
    except Exception as error:
        # Where it happened is logged, but not the message, which may quote the text.
        print(*traceback.format_tb(error.__traceback__), type(error).__name__, sep="", file=sys.stderr)
        return Refusal(500, f"detection failed with {type(error).__name__}: tell the operator")
