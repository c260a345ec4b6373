"""Who may ask, what they may see, and how often."""

import hashlib
import ipaddress
import json
import logging
import math
import os
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from pasa.errors import UsageError
from pasa.service.messages import Refusal
from pasa.service.settings import Settings
from pasa.service.watched import WatchedFile

_BURST_SECONDS = 10
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via")
_ENTRY = re.compile(r"(ordinary|analyst|monitor)\s+([\w.~+/=-]{20,})", re.ASCII | re.IGNORECASE)


class RateLimit:
    """A token bucket counted in texts. One batch may overdraw it, and the caller then waits out the debt."""

    def __init__(self, rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate, self._clock = rate, clock
        self._level = self._full = max(rate * _BURST_SECONDS, 1)
        self._checked = clock()
        self._lock = threading.Lock()

    def admit(self) -> None:
        """Pay for a request's first text, before its body is read."""
        self._pay(1, least=1)

    def admit_rest(self, texts: int) -> None:
        """Pay for its other texts, once they are counted and before any is scored."""
        self._pay(texts, least=0)

    def _pay(self, texts: int, least: int) -> None:
        with self._lock:
            now = self._clock()
            self._level = min(self._full, self._level + (now - self._checked) * self._rate)
            self._checked = now
            if self._level < least:
                wait = math.ceil((1 - self._level) / self._rate)
                raise Refusal(429, f"the limit is {self._rate:g} texts a second: try again in {wait} s", wait)
            self._level -= texts


@dataclass(frozen=True)
class Caller:
    analyst: bool
    rate_limit: RateLimit


class Access:
    def __init__(self, settings: Settings) -> None:
        self._limits = settings.limits
        self.tokens = WatchedFile(settings.tokens, read_tokens, "token file") if settings.tokens else None
        self._callers: dict[tuple[bytes, bool], Caller] = {}

    def identify(self, headers: Mapping[str, str]) -> Caller:
        """The caller of a detection route."""
        name, role = self._look_up(headers)
        if role == "monitor":
            raise Refusal(403, "a monitor's token reads only /metrics: use an ordinary or an analyst's token")
        analyst = role == "analyst"
        if (name, analyst) not in self._callers:
            rate = self._limits.analyst_rate if analyst else self._limits.rate
            self._callers[name, analyst] = Caller(analyst, RateLimit(rate))
        return self._callers[name, analyst]

    def require_metrics_access(self, headers: Mapping[str, str]) -> None:
        """Metrics tell of other callers' verdicts, and time a request with no noise from the network."""
        if self._look_up(headers)[1] == "ordinary":
            raise Refusal(403, "an ordinary token cannot read the metrics: use a monitor's or an analyst's")

    def _look_up(self, headers: Mapping[str, str]) -> tuple[bytes, str]:
        if self.tokens is None:
            _require_local(headers)
            return b"", "analyst"
        scheme, _, token = headers.get("authorization", "").partition(" ")
        name, roles = _fingerprint(token.strip()), self.tokens.get()
        if scheme.lower() != "bearer" or name not in roles:
            raise Refusal(401, "this needs a valid token: send the header `Authorization: Bearer TOKEN`")
        return name, roles[name]


def read_tokens(path: Path) -> dict[bytes, str]:
    """The role of each token, which is known by its hash. No error quotes a line."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read the token file {path} ({error.strerror}): check the path") from None
    roles: dict[bytes, str] = {}
    for number, line in enumerate(content.decode(json.detect_encoding(content), "replace").splitlines(), 1):
        if not (entry := line.partition("#")[0].strip()):
            continue
        if not (match := _ENTRY.fullmatch(entry)):
            raise UsageError(
                f"line {number} of {path} must be `ordinary`, `analyst` or `monitor`, then a token of "
                "at least 20 letters and digits, such as `openssl rand -hex 24` prints"
            )
        role = match[1].lower()
        if roles.setdefault(_fingerprint(match[2]), role) != role:
            raise UsageError(f"line {number} of {path} gives a token a second role: keep one")
    if not roles:
        raise UsageError(f"{path} holds no token: add a line `ordinary TOKEN` or `analyst TOKEN`")
    if os.name == "posix" and path.stat().st_mode & 0o004:
        logging.getLogger("pasa").warning("every user can read the token file %s: chmod 600 it", path)
    return roles


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _fingerprint(token: str) -> bytes:
    """Looking up a hash takes a time that tells nothing of the token."""
    return hashlib.sha256(token.encode()).digest()


def _require_local(headers: Mapping[str, str]) -> None:
    """Binding to loopback does not keep out a proxy, nor another site's page in the user's browser."""
    host = headers.get("host", "")
    try:
        local = is_loopback(urlsplit(f"//{host}").hostname or "")
        same_site = "origin" not in headers or urlsplit(headers["origin"]).netloc == host
    except ValueError:
        local = same_site = False
    proxied = any(name.startswith(_PROXY_HEADERS) for name in headers)
    if proxied or not (local and same_site):
        raise Refusal(403, "without tokens only local callers are answered: start the service with --tokens")
