"""One class that satisfies the logits processor interfaces of both model runners."""

import os
from typing import Any

import torch
from vllm import envs
from vllm.tokenizers import cached_tokenizer_from_config
from vllm.v1.sample.logits_processor import LogitsProcessor as ProcessorV1
from vllm.v1.worker.gpu.sample.logits_processor import LogitsProcessor as ProcessorV2
from vllm.v1.worker.gpu.sample.logits_processor import LogitsProcRequestState

from pasa.engines.fit import require_vocabulary
from pasa.engines.policy import Policy
from pasa.engines.vllm.admission import admit
from pasa.engines.vllm.responses import Responses, log
from pasa.engines.vllm.runner_v1 import BatchRows
from pasa.engines.vllm.runner_v2 import SlotRows
from pasa.errors import UsageError
from pasa.profiles.profile import Profile


class Watermark(ProcessorV1, ProcessorV2):
    """vLLM builds this in each worker, and calls `validate_params` in the API server."""

    def __init__(self, vllm_config: Any, runner: Any, is_pin_memory: bool = False) -> None:
        """`runner` is V2's request state, or the older runner's device."""
        _require_compatible(vllm_config, type(self))
        allowed = Policy.from_environment().allowed
        if not (folder := os.environ.get("PASA_PROFILE")):
            raise UsageError("PASA_PROFILE is not set: point it at a folder made by `pasa init`")
        profile = Profile.load(folder)
        responses = Responses(profile, _check_tokenizer(profile, vllm_config.model_config))
        self._batch = BatchRows(responses)
        self._slots = SlotRows(responses, runner if isinstance(runner, LogitsProcRequestState) else None)
        log.info(
            "pasa marks with profile %r and key %s; allowed unmarked: %s",
            *(profile.name, profile.key.id, ", ".join(sorted(allowed)) or "nothing"),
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

    def apply(self, logits: torch.Tensor, ctx: Any = None) -> torch.Tensor:
        return self._batch.apply(logits) if ctx is None else self._slots.apply(logits, ctx)


def _require_compatible(config: Any, ours: type) -> None:
    """Each of these would lose the mark, or be broken by it, with no sign."""
    model = config.model_config
    last = (model.logits_processors or [ours])[-1]
    is_last = last is ours or (isinstance(last, str) and last.rpartition(":")[2] == ours.__name__)
    for clash, feature, cure in (
        (config.speculative_config, "speculative decoding", "drop --speculative-config"),
        (config.watermark_config, "vLLM's own watermark", "drop --watermark-config"),
        (model.enable_trace_replay, "trace replay", "drop --enable-trace-replay"),
        (model.is_diffusion, "a diffusion model", "serve an autoregressive one"),
        (model.logprobs_mode.startswith("processed"), "processed logprobs", "use a raw --logprobs-mode"),
        (envs.VLLM_USE_RUST_FRONTEND, "the Rust frontend", "unset VLLM_USE_RUST_FRONTEND"),
        (not is_last, "a later logits processor", "name it last in --logits-processors"),
    ):
        if clash:
            raise UsageError(f"pasa's watermark cannot run with {feature}: {cure}")


def _check_tokenizer(profile: Profile, model: Any) -> int:
    """Returns the token that ends an answer."""
    tokenizer = cached_tokenizer_from_config(model)
    if tokenizer is None or tokenizer.eos_token_id is None:
        raise UsageError("pasa's watermark needs a tokenizer with an end token: drop --skip-tokenizer-init")
    require_vocabulary(profile, model.model, {token: piece for piece, token in tokenizer.get_vocab().items()})
    return tokenizer.eos_token_id
