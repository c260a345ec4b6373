"""The `generate` calls under way in each thread, and the proof that a call's text is the marker's."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pasa.engines.transformers.processor import PoolProcessor
from pasa.errors import MarkingError

_BYPASSED = (
    "this `generate` did not sample from the logits processors that transformers prepares, so its text is "
    "unmarked: use the standard loop, and a version of transformers that pasa was tested with"
)


@dataclass
class Call:
    """`watermark` is the one that must mark the call, if any. `translates` is as in `hooks.Request`.

    `exempt`: the policy let the call off. `delegated`: a model's own `generate` left the work to the
    standard one, whose output has been checked.
    """

    watermark: Any = None
    translates: bool = False
    processor: PoolProcessor | None = None
    exempt: bool = False
    delegated: bool = False

    @property
    def owes_mark(self) -> bool:
        return self.watermark is not None and not self.exempt

    def require_running(self) -> None:
        if self.owes_mark and not (self.processor and self.processor.started):
            raise MarkingError(_BYPASSED)

    def require_marked(self, output: Any) -> None:
        self.require_running()
        if self.processor and not (
            self.delegated or self.processor.wrote(getattr(output, "sequences", output))
        ):
            raise MarkingError(_BYPASSED)


class GuardedStreamer:
    """Stops a loop that skips the marker before it streams a token. The first `put` is the prompt."""

    def __init__(self, streamer: Any) -> None:
        self._streamer, self._prompted = streamer, False

    def put(self, tokens: Any) -> None:
        if self._prompted and (call := current()):
            call.require_running()
        self._prompted = True
        self._streamer.put(tokens)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._streamer, name)


class _Thread(threading.local):
    def __init__(self) -> None:
        self.open: list[Call] = []
        self.latest = Call()


_thread = _Thread()


def current() -> Call | None:
    """The innermost call under way."""
    return _thread.open[-1] if _thread.open else None


def latest() -> Call:
    """The outermost call under way, or else the one that ended last."""
    return _thread.latest


def is_nested() -> bool:
    return len(_thread.open) > 1


@contextmanager
def opened(call: Call) -> Iterator[Call]:
    outer = current()
    if outer is None:
        _thread.latest = call
    _thread.open.append(call)
    try:
        yield call
    except BaseException:
        call.processor = None
        raise
    finally:
        _thread.open.pop()
    if outer and outer.owes_mark and outer.processor is None and call.watermark:
        outer.delegated = True
        outer.watermark, outer.processor, outer.exempt = call.watermark, call.processor, call.exempt
