"""Where the plug-in enters SGLang.

The rest of pasa is imported only inside the hooks. It loads prometheus_client, which must not be loaded
before SGLang has named the folder through which its processes share their counters.
"""

import threading
from typing import Any

import sglang
from sglang.srt.entrypoints import http_server
from sglang.srt.environ import envs
from sglang.srt.managers.tokenizer_manager import TokenizerManager
from sglang.srt.model_executor.model_runner import ModelRunner
from sglang.srt.runtime_context import get_parallel
from sglang.srt.sampling.sampling_batch_info import SamplingBatchInfo
from sglang.srt.sampling.sampling_pipeline import SamplingPipeline

from pasa.engines.versions import warn_if_untested
from pasa.engines.wrapping import wrap
from pasa.errors import UsageError


def install() -> None:
    warn_if_untested("SGLang", sglang.__version__, "1.0", "1.0")
    if envs.SGLANG_RUST_SERVER.get():
        raise UsageError("the Rust server skips pasa's policy: unset SGLANG_RUST_SERVER")
    hooks = _Hooks()
    wrap(TokenizerManager, "__init__", hooks.start_frontend)
    wrap(TokenizerManager, "_create_tokenized_object", hooks.admit)
    wrap(http_server, "_wait_and_warmup", hooks.warm_up)
    wrap(ModelRunner, "init_sampling_pipeline", hooks.start_stage)
    wrap(SamplingBatchInfo, "set_launch_state", hooks.launch)


class _Hooks:
    """A process has either a frontend, which admits requests, or a stage, which marks them."""

    def __init__(self) -> None:
        self._frontend: Any = None
        self._stage: Any = None
        self._warming_up = threading.Event()

    def start_frontend(self, plain: Any, manager: Any, *args: Any, **kwargs: Any) -> None:
        plain(manager, *args, **kwargs)
        from pasa.engines.sglang.admission import Frontend

        self._frontend = Frontend(manager.tokenizer)

    def admit(self, plain: Any, *args: Any, **kwargs: Any) -> Any:
        request = plain(*args, **kwargs)
        self._frontend.admit(request, self._warming_up.is_set())
        return request

    def warm_up(self, plain: Any, *args: Any, **kwargs: Any) -> None:
        self._warming_up.set()
        try:
            plain(*args, **kwargs)
        finally:
            self._warming_up.clear()

    def start_stage(self, plain: Any, runner: Any) -> None:
        plain(runner)
        if not runner.is_draft_worker:
            from pasa.engines.sglang.stage import Stage, require_compatible

            require_compatible(runner.server_args)
            slots = len(runner.req_to_token_pool.req_to_token)
            self._stage = Stage(
                slots, runner.model_config.vocab_size, runner.device, get_parallel().attn_tp_rank == 0
            )
            runner.sampling_pipeline = SamplingPipeline(sampler=runner.sampler, watermark=self._stage)

    def launch(self, plain: Any, info: Any, requests: Any, rows: Any, *, num_prefill_rows: int) -> None:
        plain(info, requests, rows, num_prefill_rows=num_prefill_rows)
        if requests:
            self._stage.prepare(info, requests, num_prefill_rows)
