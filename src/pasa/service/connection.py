"""Uvicorn's HTTP protocol, with the limits on a request's head that it lacks."""

import asyncio
from functools import partial
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_HEAD_BYTES = 64 * 1024


class Connection(HttpToolsProtocol):
    """Closes when a request's head is late or too long. Until it is whole, no token has been shown."""

    def __init__(self, *arguments: Any, head_seconds: float, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._head_seconds = head_seconds
        self._head_bytes: int | None = None
        self._timer: asyncio.TimerHandle | None = None

    @classmethod
    def allowing(cls, head_seconds: float) -> Any:
        """The value for uvicorn's `http` setting."""
        return partial(cls, head_seconds=head_seconds)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_head()

    def data_received(self, data: bytes) -> None:
        # Counted only from a head's second piece on, as the first may follow another request's body.
        if self._head_bytes is not None:
            if self._head_bytes > _HEAD_BYTES:
                self.transport.close()
                return
            self._head_bytes += len(data)
        super().data_received(data)

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._stop_timer()
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        # The latest request may be a pipelined one, which is still to be answered.
        if self.cycle.response_complete:
            self._expect_head()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def _expect_head(self) -> None:
        self._stop_timer()
        self._timer = self.loop.call_later(self._head_seconds, self.transport.close)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
