"""One reply on its way out, held back until the engine has decided on the request."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from pasa.engines import metrics, replies
from pasa.engines.callers import Caller
from pasa.engines.policy import NO_TENANT, Decision
from pasa.gateway import routes

Message = MutableMapping[str, Any]
Send = Callable[[Message], Awaitable[None]]

MOST_BYTES = 16 * 2**20
WITHHELD = Decision(
    "refused",
    "unscreened",
    "the answer was withheld, as it did not pass pasa's watermark: the operator must start the server with "
    "--logits-processors pasa.engines.vllm:Watermark",
)
_STATUS = {NO_TENANT: 403, WITHHELD.reason: 500}
# A background request is answered as queued, and reaches the engine a moment later.
_QUEUED, _LOOKS, _SECONDS_BETWEEN_LOOKS = b'"status":"queued"', 100, 0.01
_log = logging.getLogger("pasa")

metrics.declare({WITHHELD.outcome: [WITHHELD.reason]})


class Reply:
    """A server opens a stream with status 200 before its engine has seen the request.

    So the headers wait for the first chunk after the engine's decision, and can still become a refusal.
    If `keep` is set, `chunks` collects the body; it is None for a body that is not kept, or is too large.
    """

    def __init__(self, caller: Caller, path: str, send: Send, keep: bool) -> None:
        self.caller, self.path, self.receipt = caller, path, secrets.token_hex(8)
        self.status: int | None = None
        self.chunks: list[bytes] | None = [] if keep else None
        self._send, self._held, self._size, self._replaced = send, list[Message](), 0, False

    @property
    def refused(self) -> bool:
        return self.caller.decision is not None and self.caller.decision.outcome == "refused"

    async def send(self, message: Message) -> None:
        if self.status is not None:
            return None if self._replaced else await self._forward(message)
        self._held.append(message)
        if message["type"] == "http.response.start":
            return None
        if self.caller.decision is None and self._held[0]["status"] == 200 and routes.writes_text(self.path):
            content = message.get("body", b"")
            if _has_text(content):
                self._withhold()
            elif message.get("more_body"):
                return None
            elif _QUEUED in content:
                await self._await_decision()
        return await self.release()

    async def release(self) -> None:
        """Send what was held back, or a refusal in its place."""
        if self.status is not None:
            return
        if self.refused:
            self._replace()
        if self._held:
            start, *body = self._held
            self.status, self._held = start["status"], []
            await self._send({**start, "headers": [*start.get("headers", ()), *self._receipt_headers()]})
            for message in body:
                await self._forward(message)

    async def _forward(self, message: Message) -> None:
        if self.chunks is not None and self.caller.decision is not None:
            self.chunks.append(message.get("body", b""))
            self._size += len(self.chunks[-1])
            if self._size > MOST_BYTES:
                self.chunks = None
        await self._send(message)

    async def _await_decision(self) -> None:
        for _ in range(_LOOKS):
            if self.caller.decision is not None:
                return
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)

    def _withhold(self) -> None:
        self.caller.decision = WITHHELD
        metrics.count_request(WITHHELD.outcome, WITHHELD.reason)
        _log.error(WITHHELD.message)

    def _replace(self) -> None:
        """Headers such as those of CORS stay, or a browser would hide the refusal."""
        assert self.caller.decision is not None
        status = _STATUS.get(self.caller.decision.reason, 400)
        body = routes.error_body(self.path, status, self.caller.decision.message, self.receipt)
        headers = [
            *(pair for pair in (self._held[0].get("headers", ()) if self._held else ()) if _stays(pair[0])),
            (b"content-type", b"application/json"),
            (b"content-length", str(len(body)).encode()),
        ]
        self._replaced = True
        self._held = [
            {"type": "http.response.start", "status": status, "headers": headers},
            {"type": "http.response.body", "body": body},
        ]

    def _receipt_headers(self) -> list[tuple[bytes, bytes]]:
        if (decision := self.caller.decision) is None:
            return []
        values = {
            b"pasa-outcome": decision.outcome,
            b"pasa-reason": decision.reason,
            b"pasa-key-id": self.caller.key_id if decision.marks else None,
            b"pasa-receipt": self.receipt,
        }
        return [(name, value.encode()) for name, value in values.items() if value]


def _stays(header: bytes) -> bool:
    return not header.lower().startswith((b"content-", b"transfer-encoding"))


def _has_text(content: bytes) -> bool:
    try:
        return any(map(any, replies.answers(replies.parse(content))))
    except replies.FOREIGN:
        return True  # what cannot be read may be text
