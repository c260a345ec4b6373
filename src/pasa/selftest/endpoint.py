"""A small client of the OpenAI completions API, so that the base install can run a self-test."""

import json
import time
import urllib.request
from dataclasses import dataclass, field
from email.message import Message
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import urlsplit

from pasa.engines import replies
from pasa.errors import PasaError, UsageError, first_line, redact

KEY_VARIABLE = "PASA_ENDPOINT_KEY"
MOST_BYTES = 16 * 2**20
_ROUTES = ("/chat/completions", "/completions", "/models")


class EndpointError(PasaError):
    """The endpoint gave no answer that could be tested."""


class RefusalError(EndpointError):
    """The endpoint turned down the request's settings, in these `words`."""

    def __init__(self, message: str, words: str) -> None:
        super().__init__(message)
        self.words = words


class Reply(NamedTuple):
    """`outcome` and `key_id` are a front door's receipt. `refusal` stands in place of an answer."""

    answer: replies.Answer = replies.Answer()
    outcome: str | None = None
    key_id: str | None = None
    refusal: str | None = None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would take the API key to another address."""

    def redirect_request(self, *args: Any, **kwargs: Any) -> None:
        return None


def api_root(url: str) -> str:
    """Takes a server's address, its API root, or a route under that."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.username is not None or parts.query:
        raise UsageError(
            f"give the URL in the form http://localhost:8000/v1, and any API key in {KEY_VARIABLE}"
        )
    path = parts.path.rstrip("/")
    path = next((path.removesuffix(route) for route in _ROUTES if path.endswith(route)), path or "/v1")
    return f"{parts.scheme}://{parts.netloc}{path}"


@dataclass(frozen=True)
class Endpoint:
    """`timeout` is in seconds, for one whole answer."""

    root: str
    api_key: str = field(default="", repr=False)
    timeout: float = 300.0

    def __post_init__(self) -> None:
        if not (self.api_key.isascii() and self.api_key.isprintable()):
            raise UsageError(f"{KEY_VARIABLE} holds a character that cannot go in a header: set it again")

    def first_model(self) -> str:
        try:
            return str(self._parse(self._fetch("/models")[0])[0]["data"][0]["id"])
        except (LookupError, TypeError) as error:
            raise EndpointError(f"{self.root} lists no model: name one with --model") from error

    def ask(self, prompt: str, settings: dict[str, Any], raw: bool, stream: bool) -> Reply:
        question = {"prompt": prompt} if raw else {"messages": [{"role": "user", "content": prompt}]}
        route, body = (
            "/completions" if raw else "/chat/completions",
            {**question, **settings, "stream": stream},
        )
        try:
            content, headers = self._fetch(route, body)
        except RefusalError as error:
            # Servers know one name for the limit or the other, and ignore a name that they do not know.
            if "max_completion_tokens" not in error.words:
                raise
            body["max_completion_tokens"] = body.pop("max_tokens")
            content, headers = self._fetch(route, body)
        events = self._parse(content)
        try:
            if not all("choices" in event for event in events):
                raise self._foreign()
            answer = next(iter(replies.answers(events)), replies.Answer())
        except replies.FOREIGN as error:
            raise self._foreign() from error
        outcome, key_id = (self._quote(headers.get(name, "")) for name in ("Pasa-Outcome", "Pasa-Key-Id"))
        return Reply(answer, outcome or None, key_id or None)

    def _fetch(self, route: str, body: dict[str, Any] | None = None) -> tuple[bytes, Message]:
        headers = {"Content-Type": "application/json"}
        if self.api_key:
            headers["Authorization"] = f"Bearer {self.api_key}"
        data = None if body is None else json.dumps(body).encode()
        try:
            request = urllib.request.Request(self.root + route, data, headers)
            try:
                with urllib.request.build_opener(_NoRedirects).open(
                    request, timeout=self.timeout
                ) as response:
                    return self._read(response), response.headers
            except HTTPError as error:
                with error:
                    raise self._rejection(route, error) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = self._quote(first_line(error))
            raise EndpointError(f"no answer from {self.root} ({cause}): check --url and --timeout") from error

    def _read(self, response: Any) -> bytes:
        content, deadline = bytearray(), time.monotonic() + self.timeout
        while block := response.read1(2**16):
            content += block
            if len(content) > MOST_BYTES:
                raise EndpointError(f"{self.root} sent more than {MOST_BYTES >> 20} MiB: check --url")
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        return bytes(content)

    def _parse(self, content: bytes) -> list[Any]:
        try:
            events = replies.parse(content)
        except replies.FOREIGN as error:
            raise self._foreign() from error
        if not events:
            raise self._foreign()
        for event in events:
            if isinstance(event, dict) and event.get("error"):
                words = self._quote(json.dumps(event["error"]))
                raise EndpointError(f"{self.root} gave an error: {words}")
        return events

    def _rejection(self, route: str, error: HTTPError) -> EndpointError:
        if error.code in (401, 403):
            advice = f"put a valid API key in {KEY_VARIABLE}"
        elif 300 <= error.code < 400:
            advice = "redirects are not followed, so give the final URL"
        else:
            advice = self._quote(error.read(4096).decode(errors="replace")) or "check --url"
        message = f"{self.root}{route} answered with status {error.code}: {advice}"
        return RefusalError(message, advice) if error.code in (400, 422) else EndpointError(message)

    def _foreign(self) -> EndpointError:
        return EndpointError(f"{self.root} does not answer as the OpenAI API does: check --url")

    def _quote(self, text: str) -> str:
        """A server's words, made safe for one line of a terminal."""
        text = text.replace(self.api_key, "...") if self.api_key else text
        return " ".join("".join(c if c.isprintable() else " " for c in redact(text)).split())[:300]
