"""One class that satisfies the logits processor interfaces of both model runners."""

from importlib import import_module
from typing import Any

import torch
import vllm
from vllm import envs
from vllm.tokenizers import cached_tokenizer_from_config
from vllm.v1.worker.gpu.sample.logits_processor import LogitsProcessor, LogitsProcRequestState

from pasa.engines.callers import served_profile
from pasa.engines.fit import require_tokenizer
from pasa.engines.policy import Policy
from pasa.engines.versions import warn_if_untested
from pasa.engines.vllm.admission import admit
from pasa.engines.vllm.runner_v1 import BatchRows
from pasa.engines.vllm.runner_v2 import SlotRows
from pasa.engines.vllm.worker import VllmWorker, log
from pasa.errors import UsageError
from pasa.kernels import open_pool
from pasa.profiles.profile import Profile

OLDEST_TESTED, NEWEST_TESTED = "0.32", "0.35"
# Each of these accepts a draft exactly when it is the one possible token of its row.
_EXACT_VERIFIERS = ("standard", "block", "fly")

try:
    _OlderInterface: Any = import_module("vllm.v1.sample.logits_processor").LogitsProcessor
except ModuleNotFoundError:  # vLLM 0.34 deleted the older model runner
    _OlderInterface = object


class Watermark(LogitsProcessor, _OlderInterface):
    """vLLM builds this in each worker before it sizes its cache. The API server calls `validate_params`."""

    def __init__(self, vllm_config: Any, runner: Any, is_pin_memory: bool = False) -> None:
        """`runner` is V2's request state, or the older runner's device."""
        warn_if_untested("vLLM", vllm.__version__, OLDEST_TESTED, NEWEST_TESTED)
        _require_compatible(vllm_config, type(self))
        allowed, live = Policy.from_environment().allowed, served_profile()
        profile, parallel = live.for_marking(), vllm_config.parallel_config
        end_token = _check_tokenizer(profile, vllm_config.model_config)

        def worker(slots: int, device: torch.device) -> VllmWorker:
            truncate = import_module("vllm.v1.sample.ops.topk_topp_sampler").apply_top_k_top_p
            pool = open_pool(
                profile.scheme, slots, vllm_config.model_config.get_vocab_size(), device, truncate
            )
            return VllmWorker(
                live, pool, end_token, speaks=parallel.rank % parallel.tensor_parallel_size == 0
            )

        if isinstance(runner, LogitsProcRequestState):
            drafts = vllm_config.num_speculative_tokens
            self._slots = SlotRows(worker(runner.max_num_reqs, runner.device), runner, drafts)
        else:
            rows = vllm_config.scheduler_config.max_num_seqs
            self._batch = BatchRows(worker(rows + 1, runner), rows)
        log.info(
            "pasa marks with profile %r and key %s; allowed unmarked: %s",
            *(profile.name, profile.key_id, ", ".join(sorted(allowed)) or "nothing"),
        )

    @classmethod
    def validate_params(cls, sampling_params: Any) -> None:
        admit(sampling_params, Policy.from_environment())

    def is_argmax_invariant(self) -> bool:
        """Greedy requests are never touched. Saying so also puts the mark after penalties and temperature."""
        return True

    def update_state(self, batch_update: Any) -> None:
        if batch_update is not None:
            self._batch.update(batch_update)

    def add_request(self, req_idx: int, sampling_params: Any) -> bool:
        return self._slots.add(req_idx, sampling_params)

    def apply_staged_writes(self) -> None:
        self._slots.open_arrivals()

    def apply(self, logits: torch.Tensor, ctx: Any = None) -> torch.Tensor:
        return self._batch.apply(logits) if ctx is None else self._slots.apply(logits, ctx)


def _require_compatible(config: Any, ours: type) -> None:
    """Each of these would lose the mark, or be broken by it, with no sign."""
    try:
        clashes = _clashes(config, ours)
    except AttributeError as error:
        raise UsageError(
            f"pasa cannot check the settings of vLLM {vllm.__version__} ({error}): "
            f"use vLLM {OLDEST_TESTED} to {NEWEST_TESTED}, or upgrade pasa"
        ) from error
    for clash, feature, cure in clashes:
        if clash:
            raise UsageError(f"pasa's watermark cannot run with {feature}: {cure}")


def _clashes(config: Any, ours: type) -> list[tuple[object, str, str]]:
    model, speculation = config.model_config, config.speculative_config
    last = (model.logits_processors or [ours])[-1]
    is_last = last is ours or (isinstance(last, str) and last.rpartition(":")[2] == ours.__name__)
    verifier = speculation.rejection_sample_method if speculation else _EXACT_VERIFIERS[0]
    sharded = config.parallel_config.enable_batch_sharded_sampling
    return [
        (verifier not in _EXACT_VERIFIERS, f"the rejection_sample_method {verifier!r}", "use 'standard'"),
        (sharded, "batch-sharded sampling", "drop --enable-batch-sharded-sampling"),
        (config.watermark_config, "vLLM's own watermark", "drop --watermark-config"),
        (model.enable_trace_replay, "trace replay", "drop --enable-trace-replay"),
        (model.is_diffusion, "a diffusion model", "serve an autoregressive one"),
        (model.logprobs_mode.startswith("processed"), "processed logprobs", "use a raw --logprobs-mode"),
        (envs.VLLM_USE_RUST_FRONTEND, "the Rust frontend", "unset VLLM_USE_RUST_FRONTEND"),
        (not is_last, "a later logits processor", "name it last in --logits-processors"),
    ]


def _check_tokenizer(profile: Profile, model: Any) -> int:
    """Returns the token that ends an answer."""
    tokenizer = cached_tokenizer_from_config(model)
    if tokenizer is None or tokenizer.eos_token_id is None:
        raise UsageError("pasa's watermark needs a tokenizer with an end token: drop --skip-tokenizer-init")
    require_tokenizer(profile, model.model, tokenizer)
    return tokenizer.eos_token_id
