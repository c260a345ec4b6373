"""vLLM's own sampler and rejection sampler, around pasa's processor, with a Markov model for the logits.

With no GPU, the wheel's Triton kernels run on CPU tensors under the interpreter.
"""

import inspect
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import torch
from pools.driver import no_waiting, triton_backend

NAME = "pasa.engines.vllm:Watermark"
SLOTS, LENGTH, DRAFTS = 8, 128, 3


@cache
def device():
    backend = triton_backend()
    if backend.device.type == "cpu":
        import triton.language as tl
        from vllm.triton_utils import tldevice
        from vllm.v1.sample.ops import topk_topp_sampler
        from vllm.v1.worker.cpu.buffer_utils import UvaBuffer
        from vllm.v1.worker.gpu import buffer_utils

        # vLLM's CPU worker makes the first swap too. The interpreter has no libdevice, and cannot run
        # vLLM's top-k kernel, so that gives way to vLLM's own version in torch.
        topk_topp_sampler.HAS_TRITON = False
        buffer_utils.UvaBuffer = buffer_utils.NonUvaBuffer = UvaBuffer
        tldevice.log1p = lambda x: tl.log(1 + x)
    return backend.device


def like(real, **values):
    """A part of vLLM's configuration. The whole needs a model, so only the names are checked to be real."""
    known = {*dir(real), *getattr(real, "__dataclass_fields__", ())}
    assert known >= set(values), f"{real.__name__} has no {set(values) - known}"
    return SimpleNamespace(**values)


def configuration(tokenizer_folder, width, method=None):
    from vllm import config

    fly = {"fly_entropy_threshold": 0.3, "fly_entropy_top_k": 3, "fly_window_size": 2}
    speculation = method and like(
        config.SpeculativeConfig,
        rejection_sample_method=method,
        num_speculative_tokens=DRAFTS,
        enable_adaptive_verification=False,
        **{name: value for name, value in fly.items() if hasattr(config.SpeculativeConfig, name)},
    )
    model = like(
        config.ModelConfig,
        model=str(tokenizer_folder),
        logits_processors=[NAME],
        enable_trace_replay=False,
        is_diffusion=False,
        logprobs_mode="raw_logprobs",
        get_vocab_size=lambda: width,
    )
    return like(
        config.VllmConfig,
        model_config=model,
        speculative_config=speculation,
        num_speculative_tokens=DRAFTS if method else 0,
        parallel_config=like(
            config.ParallelConfig, rank=0, tensor_parallel_size=1, enable_batch_sharded_sampling=False
        ),
        watermark_config=None,
        reasoning_config=None,
    )


class Engine:
    """Does the model runner's part. `model(previous)` gives a row of logits."""

    def __init__(self, config, model, marked=True):
        from vllm.v1.worker.gpu.sample.logits_processor import build_custom_logits_processors
        from vllm.v1.worker.gpu.sample.sampler import Sampler
        from vllm.v1.worker.gpu.spec_decode.rejection_sampler import RejectionSampler
        from vllm.v1.worker.gpu.states import RequestState

        self.model, self.width, self.sequences, self.marked = model, len(model(0)), {}, marked
        self.states = RequestState(SLOTS, LENGTH, LENGTH, DRAFTS, self.width, device())
        processors = build_custom_logits_processors(config, self.states, False, [NAME] if marked else [])
        self.sampler = Sampler(
            config,
            SLOTS,
            self.width,
            device(),
            self.states,
            num_speculative_tokens=DRAFTS + 1,
            custom_logits_processors=processors,
        )
        if config.speculative_config:
            self.verifier = RejectionSampler(self.sampler, config.speculative_config, device())

    def add(self, prompt, written=(), **settings):
        """Returns the request's slot. It goes through the API server's validation first."""
        from vllm import SamplingParams
        from vllm.v1.worker.gpu.sample import logits_processor

        params, name = SamplingParams(**settings), str(len(self.sequences))
        if self.marked:
            logits_processor.build_custom_logits_processors_params_validator([NAME])(params)
        self.states.add_request(name, len(prompt), [*prompt, *written], 0, LENGTH - len(prompt))
        slot = self.states.req_id_to_index[name]
        self.sampler.add_request(slot, params.clone())
        self.states.apply_staged_writes()
        with no_waiting(device()):
            for processor in self.sampler.logits_processors[3:]:
                processor.apply_staged_writes()
        self.sampler.apply_staged_writes()
        self.sequences[slot] = [*prompt, *written]
        return slot

    def answer(self, slot):
        return self.sequences[slot][self.states.prompt_len.np[slot] :]

    def step(self, drafts, draft_logits=None):
        """`drafts` has a list for each slot in the batch. Returns how many tokens each slot gained."""
        inputs = [[self.sequences[slot][-1], *guesses] for slot, guesses in drafts.items()]
        batch = self._batch(list(drafts), inputs)
        rows = [self.model(max(token, 0)) for tokens in inputs for token in tokens]
        logits = torch.tensor(np.stack(rows), device=device())
        if len(rows) == len(drafts):
            output = self.sampler(logits, batch)
        else:
            output = self.verifier(logits, batch, self._as_cache(draft_logits))
        counts = output.num_sampled.tolist()
        for slot, tokens, count in zip(drafts, output.sampled_token_ids.tolist(), counts, strict=True):
            self.sequences[slot] += tokens[:count]
        return counts

    def _as_cache(self, draft_logits):
        """Later versions wrap the drafter's logits [slots, drafts, width]."""
        if draft_logits is None:
            return None
        wanted = inspect.signature(self.verifier.__call__).parameters["draft_logits"].annotation
        values = draft_logits.to(device())
        return SimpleNamespace(values=values, row_mapping=None) if "Cache" in str(wanted) else values

    def _batch(self, slots, inputs):
        from vllm.v1.worker.gpu.input_batch import InputBatch, InputBuffers

        def tensor(values, dtype=torch.int32):
            return torch.tensor(np.asarray(values), dtype=dtype, device=device())

        sizes = [len(tokens) for tokens in inputs]
        offsets, starts = np.concatenate([np.arange(size) for size in sizes]), np.cumsum([0, *sizes])
        known = np.array([len(self.sequences[slot]) for slot in slots])
        return replace(
            InputBatch.make_dummy(len(slots), sum(sizes), InputBuffers(SLOTS, LENGTH, device())),
            idx_mapping=tensor(slots),
            idx_mapping_np=np.array(slots),
            expanded_idx_mapping=tensor(np.repeat(slots, sizes)),
            expanded_local_pos=tensor(offsets),
            input_ids=tensor(np.concatenate(inputs)),
            positions=tensor(np.repeat(known - 1, sizes) + offsets, torch.int64),
            logits_indices=tensor(np.arange(sum(sizes)), torch.int64),
            cu_num_logits=tensor(starts),
            cu_num_logits_np=starts.astype(np.int32),
            seq_lens=tensor(known - 1 + sizes),
            seq_lens_cpu_upper_bound=torch.tensor(known - 1 + sizes),
        )
