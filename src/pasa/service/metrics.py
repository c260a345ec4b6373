"""Prometheus metrics. No label holds anything that a caller wrote."""

import time
from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pasa.service.pool import Pool

_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300)


class Metrics:
    def __init__(self, pools: Mapping[str, Pool]) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter("pasa_requests", "Answers sent", ["route", "status"], registry=registry)
        self.seconds = Histogram(
            "pasa_request_seconds", "Time to answer", ["route"], buckets=_BUCKETS, registry=registry
        )
        self.verdicts = Counter("pasa_verdicts", "Texts judged", ["verdict"], registry=registry)
        self._pools = pools
        self._in_hand = Gauge(
            "pasa_requests_in_hand", "Waiting or being scored", ["queue"], registry=registry
        )
        self._memory = Gauge("pasa_worker_memory_bytes", "Resident memory", ["queue"], registry=registry)

    def exposition(self) -> bytes:
        for name, pool in self._pools.items():
            self._in_hand.labels(name).set(pool.in_hand)
            self._memory.labels(name).set(sum(worker.memory for worker in pool.workers))
        return generate_latest(self.registry)


class Measured:
    """ASGI middleware that counts and times each answer."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def measured_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "path", "other")
                self._metrics.requests.labels(route, message["status"]).inc()
                self._metrics.seconds.labels(route).observe(time.perf_counter() - began)
            await send(message)

        await self._app(scope, receive, measured_send)
