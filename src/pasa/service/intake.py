"""A request's way to a worker. The cheap refusals come first, before any of the body is read."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.requests import ClientDisconnect, Request

from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile
from pasa.service.access import Access
from pasa.service.messages import HUNG_UP, Answer, Kind, Options, RawRequest, Refusal, too_many
from pasa.service.metrics import Metrics
from pasa.service.pool import Pool
from pasa.service.settings import SHORT_BYTES, Settings
from pasa.service.watched import current


class Intake:
    """Is ready to score when it has been made. `close` stops its workers."""

    def __init__(self, settings: Settings) -> None:
        self.settings, limits = settings, settings.limits
        self.access = Access(settings)
        self._profiles = [LiveProfile(Profile.load(folder)) for folder in settings.profiles]
        self._pools = {
            "short": Pool(settings, settings.workers, limits.queue),
            "long": Pool(settings, 1, limits.long_queue),
        }
        self.metrics = Metrics(self._pools)
        try:
            for pool in self._pools.values():
                for worker in pool.workers:
                    worker.wait_until_ready()
        except BaseException:
            self.close()
            raise

    def require_healthy(self) -> None:
        current(self._profiles)
        if self.access.tokens:
            self.access.tokens.get()

    async def submit(self, request: Request, kind: Kind, options: Options) -> Answer:
        headers = request.headers
        caller = self.access.identify(headers)
        if options.tenant is not None and not caller.analyst:
            raise Refusal(403, "only an analyst may ask whose text it is: leave the tenant out")
        length = None if "transfer-encoding" in headers else int(headers.get("content-length", 0))
        self._require_within(length or 0)
        if headers.get("content-encoding", "identity").lower() != "identity":
            raise Refusal(415, "a compressed body is not accepted: send it as it is")
        self.require_healthy()
        short = kind != "files" and length is not None and length <= SHORT_BYTES
        pool = self._pools["short" if short else "long"]
        with pool.place(caller):
            caller.rate_limit.admit()
            body = await self._read(request)
            raw = RawRequest(kind, body, caller.analyst, headers.get("content-type", ""), options)
            async with _while_connected(request):
                answer = await pool.run(raw, caller)
        for record in answer.records:
            self.metrics.verdicts.labels(record["verdict"]).inc()
        return answer

    def close(self) -> None:
        for pool in self._pools.values():
            pool.close()

    async def _read(self, request: Request) -> bytes:
        body, seconds = bytearray(), self.settings.limits.upload_seconds
        try:
            async with asyncio.timeout(seconds):
                async for chunk in request.stream():
                    self._require_within(len(body) + len(chunk))
                    body += chunk
        except (TimeoutError, ClientDisconnect):
            raise Refusal(408, f"the body did not arrive within {seconds:g} s: send it again") from None
        return bytes(body)

    def _require_within(self, length: int) -> None:
        if length > (limit := self.settings.limits.max_bytes):
            raise too_many(limit, "bytes")


@asynccontextmanager
async def _while_connected(request: Request) -> AsyncIterator[None]:
    """Cancel the block if the client hangs up. The request's body must have been read."""

    async def watch(deadline: asyncio.Timeout) -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        deadline.reschedule(0)

    try:
        async with asyncio.timeout(None) as deadline:
            watcher = asyncio.create_task(watch(deadline))
            try:
                yield
            finally:
                watcher.cancel()
    except TimeoutError:
        raise Refusal(*HUNG_UP) from None
