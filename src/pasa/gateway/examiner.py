"""The model-free detector, in a process of its own, where it cannot hold the server's interpreter lock."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pasa.engines import replies
from pasa.errors import PasaError, ProfileError, first_line
from pasa.processes import ONE_THREAD
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile
from pasa.results import Result

WEAK_AT = 0.01


class SentReply(NamedTuple):
    """A reply's body, and the key and tenant that it was to be marked under."""

    chunks: list[bytes]
    key_id: str | None
    tenant: str | None


class Finding(NamedTuple):
    """What a detector finds in one visible answer. It names a key and a tenant only for a found mark."""

    finding: str
    tokens: int
    log10_p: float | None = None
    key_id: str | None = None
    tenant: str | None = None


class Examiner:
    """The server's end. It starts the process when it is first needed, and again if it has died."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None

    def examine(self, sent: SentReply) -> list[Finding]:
        try:
            if self._process is None or self._process.poll() is not None:
                self.close()
                self._process = self._start()
            _write(sent, self._process.stdin)
            outcome = pickle.load(self._process.stdout)  # type: ignore[arg-type]
        except (OSError, EOFError, pickle.PickleError) as error:
            self.close()
            outcome = f"its process stopped ({first_line(error)})"
        if isinstance(outcome, str):
            raise PasaError(outcome)
        return outcome

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()

    def _start(self) -> "subprocess.Popen[bytes]":
        # In a session of its own, it outlasts a Ctrl-C until the server has finished its receipts.
        return subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,
        )


class ReplyDetector:
    """Tests what an analyst would: the visible text, against every key and tenant of the ring."""

    def __init__(self, profile: Profile) -> None:
        from pasa.detection.detector import Detector

        self._live, self._detector = LiveProfile(profile), Detector(profile, fast=True, locate=False)

    def examine(self, sent: SentReply) -> list[Finding]:
        with suppress(PasaError):
            self._live.for_marking(sent.tenant, sent.key_id)  # which reads the ring again if the key is new
        with suppress(ProfileError):  # the marker also keeps the last good ring
            self._detector.profiles = (self._live.for_detection(),)
        answers = replies.answers(replies.parse(b"".join(sent.chunks)))
        return [
            judge(result, sent) for result in self._detector.detect_many(each.visible for each in answers)
        ]


def judge(result: Result, sent: SentReply) -> Finding:
    if result.p_value is None:
        return Finding("too_short", result.tokens)
    if not result.marked:
        return Finding("weak" if result.p_value <= WEAK_AT else "not_found", result.tokens, result.log10_p)
    expected = (result.key_id, result.tenant) == (sent.key_id, sent.tenant)
    return Finding(
        "found" if expected else "other_key", result.tokens, result.log10_p, result.key_id, result.tenant
    )


def serve() -> None:
    """Answers each reply with its findings, or with the reason why there are none, until the server goes."""
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    detector = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            sent = pickle.load(sys.stdin.buffer)
            outcome: list[Finding] | str
            try:
                detector = detector or ReplyDetector(Profile.load(sys.argv[1]))
                outcome = detector.examine(sent)
            except Exception as error:  # another library's message might quote the answer
                outcome = str(error) if isinstance(error, PasaError) else type(error).__name__
            _write(outcome, output)


def _write(value: object, stream: Any) -> None:
    stream.write(pickle.dumps(value))
    stream.flush()
