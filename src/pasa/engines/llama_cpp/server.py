"""llama-cpp-python's own server, with every model that it loads marked."""

from typing import Any

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from llama_cpp.server import app as upstream
from llama_cpp.server.model import LlamaProxy
from llama_cpp.server.settings import ModelSettings, ServerSettings
from llama_cpp.server.types import CreateChatCompletionRequest, CreateCompletionRequest
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from pasa.engines.llama_cpp.engine import require_gguf
from pasa.engines.llama_cpp.watermark import Watermark, obstacles, opted_out
from pasa.engines.policy import Policy, RefusedError
from pasa.errors import ModelError, first_line
from pasa.profiles.profile import Profile

_load_plain = LlamaProxy.load_llama_from_model_settings
_BODIES = {
    upstream.create_completion: CreateCompletionRequest,
    upstream.create_chat_completion: CreateChatCompletionRequest,
}


class _Refusal(HTTPException):
    """The server turns every other kind of exception into status 500."""


def create_app(
    profile: Profile, rules: Policy, server: ServerSettings, models: list[ModelSettings]
) -> FastAPI:
    """Like the server that it wraps, this keeps global state: make one in a process."""

    def load_marked(settings: ModelSettings) -> Any:
        if settings.hf_model_repo_id is None:
            require_gguf(settings.model)
        try:
            llama = _load_plain(settings)
        except ValueError as error:
            raise ModelError(f"cannot load {settings.model!r}: {first_line(error)}") from error
        Watermark(llama, profile, rules)
        return llama

    async def authenticate_and_screen(
        request: Request,
        settings: Any = Depends(upstream.get_server_settings),  # noqa: B008
        credentials: Any = Depends(upstream.bearer_scheme),  # noqa: B008
    ) -> Any:
        caller = await upstream.authenticate(settings, credentials)
        await _screen(request, rules)
        return caller

    LlamaProxy.load_llama_from_model_settings = staticmethod(load_marked)
    app = upstream.create_app(server_settings=server, model_settings=models)
    app.dependency_overrides[upstream.authenticate] = authenticate_and_screen
    app.add_exception_handler(_Refusal, _answer_refusal)
    app.add_api_route("/metrics", _metrics, include_in_schema=False)
    return app


async def _screen(request: Request, rules: Policy) -> None:
    """The sampler applies the policy too, but by then a stream has begun with status 200."""
    kind = _BODIES.get(request.scope["endpoint"])
    if kind is None:
        return
    try:
        content = await request.json()
        body = kind.model_validate(content)
    except ValueError:
        return  # the route reports a malformed body itself
    opted_out.set(content.get("watermarking") is False)
    try:
        rules.screen(obstacles(body.temperature, vars(body)))
    except RefusedError as error:
        raise _Refusal(400, str(error)) from error


async def _answer_refusal(request: Request, refusal: Any) -> Response:
    error = {"message": refusal.detail, "type": "invalid_request_error", "param": None, "code": None}
    return JSONResponse({"error": error}, refusal.status_code)


async def _metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
