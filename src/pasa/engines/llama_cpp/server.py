"""llama-cpp-python's own server, with every model that it loads marked."""

from typing import Any

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from llama_cpp.server import app as upstream
from llama_cpp.server.model import LlamaProxy
from llama_cpp.server.settings import ModelSettings, ServerSettings
from llama_cpp.server.types import CreateChatCompletionRequest, CreateCompletionRequest
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from pasa.engines.callers import Caller, current_caller
from pasa.engines.driver import KeySource
from pasa.engines.llama_cpp.engine import require_gguf
from pasa.engines.llama_cpp.watermark import Watermark, obstacles, opted_out
from pasa.engines.policy import GREEDY_SEED, Obstacle, Policy, RefusedError
from pasa.errors import MarkingError, ModelError, first_line
from pasa.profiles.profile import Profile

_load_plain = LlamaProxy.load_llama_from_model_settings
_BODIES = {
    upstream.create_completion: CreateCompletionRequest,
    upstream.create_chat_completion: CreateChatCompletionRequest,
}


class _Refusal(HTTPException):
    """The server turns every other kind of exception into status 500."""


class _CallersKeys:
    """Gives the sampler the key that the request in hand was admitted under."""

    def __init__(self, keys: KeySource) -> None:
        self._keys = keys

    def for_marking(self, tenant: str | None = None) -> Profile:
        caller = current_caller.get()
        return caller.profile if caller and caller.profile else self._keys.for_marking(tenant)


class _AsDecided(Policy):
    """Holds the sampler to the decision on the request in hand, which has been counted already."""

    def admit(self, obstacles: list[Obstacle]) -> str | None:
        caller = current_caller.get()
        if caller is None or caller.decision is None:
            raise MarkingError("a request reached the model without passing pasa's policy")
        # A chat format for tools may sample a step of its own greedily, whatever the request asked for.
        return caller.decision.exemption or (caller.policy.admit(obstacles) if obstacles else None)


def create_app(
    keys: KeySource, rules: Policy, server: ServerSettings, models: list[ModelSettings]
) -> FastAPI:
    """Like the server that it wraps, this keeps global state: make one in a process.

    `keys` and `rules` apply to a request that no front door has met.
    """

    def load_marked(settings: ModelSettings) -> Any:
        if settings.hf_model_repo_id is None:
            require_gguf(settings.model)
        try:
            llama = _load_plain(settings)
        except ValueError as error:
            raise ModelError(f"cannot load {settings.model!r}: {first_line(error)}") from error
        Watermark(llama, _CallersKeys(keys), _AsDecided())
        return llama

    async def authenticate_and_screen(
        request: Request,
        settings: Any = Depends(upstream.get_server_settings),  # noqa: B008
        credentials: Any = Depends(upstream.bearer_scheme),  # noqa: B008
    ) -> Any:
        caller = await upstream.authenticate(settings, credentials)
        await _screen(request, keys, rules)
        return caller

    LlamaProxy.load_llama_from_model_settings = staticmethod(load_marked)
    app = upstream.create_app(server_settings=server, model_settings=models)
    app.dependency_overrides[upstream.authenticate] = authenticate_and_screen
    app.add_exception_handler(_Refusal, _answer_refusal)
    app.add_api_route("/metrics", _metrics, include_in_schema=False)
    return app


async def _screen(request: Request, keys: KeySource, rules: Policy) -> None:
    """Decide before the route runs: by the time that the sampler is built, a stream has begun."""
    kind = _BODIES.get(request.scope["endpoint"])
    if kind is None:
        return
    try:
        content = await request.json()
        body = kind.model_validate(content)
    except ValueError:
        return  # the route reports a malformed body itself
    opted_out.set(content.get("watermarking") is False)
    current_caller.set(caller := current_caller.get() or Caller(keys, rules))
    found = obstacles(body.temperature, vars(body))
    try:
        decision = caller.admit(caller.policy.decide(found, body.temperature, body.max_tokens))
    except RefusedError as error:
        raise _Refusal(400, str(error)) from error
    # FastAPI builds the route's own body from this same dictionary, after it has run its dependencies.
    content.update(caller.policy.lifted_settings(decision))
    if decision.repeats:
        content.update(seed=GREEDY_SEED, mirostat_mode=0)


async def _answer_refusal(request: Request, refusal: Any) -> Response:
    error = {"message": refusal.detail, "type": "invalid_request_error", "param": None, "code": None}
    return JSONResponse({"error": error}, refusal.status_code)


async def _metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
