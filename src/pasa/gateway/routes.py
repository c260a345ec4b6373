"""What the front door knows of each API: which routes write text, and how each words an error."""

import json

_WRITING = (
    "/completions",
    "/completions/batch",
    "/v1/responses",
    "/v1/messages",
    "/v2/chat",
    "/invocations",  # SageMaker's one route, which vLLM passes on to chat or completions
    "/v1/audio/transcriptions",
    "/v1/audio/translations",
)
_ERROR_TYPES = {400: "invalid_request_error", 403: "permission_error", 500: "api_error"}


def writes_text(path: str) -> bool:
    """Paths are matched by their ends, since a server may be mounted under a prefix."""
    return path.endswith(_WRITING)


def error_body(path: str, status: int, message: str, receipt: str) -> bytes:
    kind = _ERROR_TYPES[status]
    body: dict[str, object]
    if path.endswith("/v1/messages"):
        body = {"type": "error", "error": {"type": kind, "message": message}}
    elif path.endswith("/v2/chat"):
        body = {"id": receipt, "message": message}
    else:
        body = {"error": {"message": message, "type": kind, "param": None, "code": status}}
    return json.dumps(body).encode()
