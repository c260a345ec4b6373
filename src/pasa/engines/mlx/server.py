"""mlx-lm's own server, with every answer marked. It has no hook, so some of its functions are wrapped."""

import json
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import asdict, replace
from typing import Any

import mlx.core as mx
from mlx_lm import server, utils
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from pasa.engines import policy
from pasa.engines.driver import Driver
from pasa.engines.fit import require_tokenizer
from pasa.engines.mlx.answer import Answer, Settings, check_version
from pasa.engines.policy import Obstacle, RefusedError
from pasa.engines.wrapping import wrap
from pasa.errors import ModelError, UsageError, first_line

_opted_out = ContextVar("opted_out", default=False)


def serve(driver: Driver, arguments: Sequence[str]) -> None:
    """`arguments` are those of `mlx_lm.server`, whose default temperature of 0 could carry no mark."""
    check_version()
    hooks = _Hooks(driver)
    for owner, name, wrapper in (
        (server, "run", hooks.run),
        (server, "_make_sampler", hooks.sampler),
        (server, "_make_logits_processors", hooks.processors),
        (server.ModelProvider, "load", hooks.load),
        (server.ResponseGenerator, "generate", hooks.generate),
        (server.APIHandler, "handle_completion", hooks.screen),
        (server.APIHandler, "do_GET", hooks.get),
    ):
        wrap(owner, name, wrapper)
    sys.argv = ["pasa mlx-server", "--temp", "1", *arguments]
    server.main()


class _Hooks:
    """Each takes the function that it wraps. A request's `Answer` travels on its `args`, None if exempt."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._checked: Any = None

    def run(self, plain: Any, host: str, port: int, provider: Any) -> None:
        """The model loads in a thread whose death would leave the server up, so it is checked here first."""
        if mx.distributed.init().size() > 1:
            raise UsageError("pasa does not mark a distributed MLX server: run it on one machine")
        if name := provider.cli_args.model:
            try:
                tokenizer = utils.load_tokenizer(
                    name, {"trust_remote_code": provider.cli_args.trust_remote_code}
                )
            except Exception as error:
                raise ModelError(f"cannot load {name!r}: {first_line(error)}") from error
            require_tokenizer(self._driver.profile, name, tokenizer)
        plain(host, port, provider)

    def load(self, plain: Any, *args: Any, **kwargs: Any) -> Any:
        """A request may name any model."""
        model, tokenizer = plain(*args, **kwargs)
        if tokenizer is not self._checked:
            require_tokenizer(self._driver.profile, tokenizer.name_or_path, tokenizer)
            self._checked = tokenizer
        return model, tokenizer

    def screen(self, plain: Any, handler: Any, *args: Any) -> None:
        """Later on, a refusal would get status 404, in a shape whose message OpenAI's clients drop."""
        _opted_out.set(handler.body.get("watermarking") is False)
        settings = Settings(handler.temperature, handler.top_p, handler.min_p, top_k=handler.top_k)
        try:
            self._driver.policy.screen(_obstacles(settings))
        except RefusedError as refusal:
            error = {"message": str(refusal), "type": "invalid_request_error"}
            _reply(handler, 400, "application/json", json.dumps({"error": error}).encode())
        else:
            plain(handler, *args)

    def generate(self, plain: Any, generator: Any, request: Any, args: Any, **options: Any) -> Any:
        sampling = asdict(args.sampling)
        settings = Settings(temp=sampling.pop("temperature"), **sampling)
        args.pasa_answer = None
        if (admission := self._driver.admit(_obstacles(settings))) is None:
            return plain(generator, request, args, **options)
        # The server tokenizes later, in another thread, so the nonce follows the prompt's bytes.
        nonce = admission.nonce(args.seed, list(json.dumps(asdict(request)).encode()))
        args.pasa_answer = answer = Answer(admission.marker(nonce), settings)
        args.num_draft_tokens = max(args.num_draft_tokens, 1)  # with none, mlx-lm loses count of the tokens
        context, pieces = plain(generator, request, args, **options)
        return context, answer.vouched(pieces)

    def sampler(self, plain: Any, args: Any, tokenizer: Any) -> Any:
        if (answer := args.pasa_answer) is None:
            return plain(args, tokenizer)
        spared = [*tokenizer.encode("\n"), *tokenizer.eos_token_ids]
        answer.settings = replace(answer.settings, xtc_special_tokens=spared)
        return answer.sample

    def processors(self, plain: Any, args: Any) -> Any:
        return plain(args) if args.pasa_answer is None else [*plain(args), args.pasa_answer.observe]

    def get(self, plain: Any, handler: Any) -> None:
        if handler.path == "/metrics":
            _reply(handler, 200, CONTENT_TYPE_LATEST, generate_latest())
        else:
            plain(handler)


def _reply(handler: Any, status: int, kind: str, body: bytes) -> None:
    handler.send_response(status)
    handler.send_header("Content-Type", kind)
    handler.end_headers()
    handler.wfile.write(body)


def _obstacles(settings: Settings) -> list[Obstacle]:
    return [*([policy.OPT_OUT] if _opted_out.get() else []), *settings.obstacles()]
