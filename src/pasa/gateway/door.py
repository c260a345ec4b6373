"""The ASGI middleware."""

import asyncio
import random
from collections.abc import Awaitable, Callable

from pasa.engines.callers import Caller, current_caller
from pasa.errors import PasaError
from pasa.gateway.receipts import Receipts
from pasa.gateway.reply import Message, Reply, Send
from pasa.gateway.settings import Settings

Receive = Callable[[], Awaitable[Message]]
App = Callable[[Message, Receive, Send], Awaitable[None]]


class FrontDoor:
    """Tells the engine who is calling, words its refusals, and gives every answer a receipt.

    It never reads a request's body. The engine's own hook decides, from the settings that it will really use.
    """

    def __init__(self, app: App, settings: Settings | None = None) -> None:
        self._app = app
        self._fault: PasaError | None = None
        try:
            self._settings = settings or Settings.from_environment()
        except PasaError as error:
            # Raised here, uvicorn would take it for an app with no lifespan, and start all the same.
            self._fault = error
        else:
            self.receipts = Receipts(self._settings)

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._live(scope, receive, send)
        if self._fault:
            raise self._fault
        if scope["path"].rstrip("/").endswith("/metrics"):
            self.receipts.show_active_key()
        settings, headers = self._settings, scope["headers"]
        caller = (
            settings.tenants.caller(headers) if settings.tenants else Caller(settings.keys, settings.policy)
        )
        token = current_caller.set(caller)
        try:
            if scope.get("method") == "POST":
                return await self._answer(scope, receive, send, caller)
            return await self._app(scope, receive, send)
        finally:
            current_caller.reset(token)

    async def _answer(self, scope: Message, receive: Receive, send: Send, caller: Caller) -> None:
        sampled = random.random() < self._settings.share
        reply = Reply(caller, scope["path"], send, keep=sampled)
        try:
            try:
                await self._app(scope, receive, reply.send)
            except Exception:
                # Some routes let a refusal escape as an error of their own. If it came in time, it is sent.
                if not reply.refused or reply.status == 200:
                    raise
            await reply.release()
        finally:
            self.receipts.submit(reply, sampled)

    async def _live(self, scope: Message, receive: Receive, send: Send) -> None:
        if self._fault:
            await receive()
            return await send({"type": "lifespan.startup.failed", "message": f"pasa: {self._fault}"})

        async def finish_receipts_first(message: Message) -> None:
            if message["type"].startswith("lifespan.shutdown"):
                await asyncio.to_thread(self.receipts.close)
            await send(message)

        return await self._app(scope, receive, finish_receipts_first)
