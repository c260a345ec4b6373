"""Counters for Prometheus. They live in the default registry, which vLLM serves at /metrics."""

from collections.abc import Iterable

from prometheus_client import Counter

_REQUESTS = Counter(
    "pasa_marking_requests", "Requests, by what the watermark policy did with them.", ("outcome", "reason")
)
_FAILURES = Counter("pasa_marking_failures", "Answers that were cut short because the marker failed.")


def declare(reasons: Iterable[str]) -> None:
    """Start every series at zero, or an alert on its increase would miss the first event."""
    _REQUESTS.labels("marked", "")
    for reason in reasons:
        _REQUESTS.labels("exempt", reason)
        _REQUESTS.labels("refused", reason)


def count_request(outcome: str, reason: str) -> None:
    _REQUESTS.labels(outcome, reason).inc()


def count_failure() -> None:
    _FAILURES.inc()
