"""Both model runners' interfaces, through vLLM's own loaders and classes, on CPU tensors."""

import copy
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
from engines.support import MODEL, Spy, need

from pasa import Profile
from pasa.errors import ModelError, UsageError

pytestmark = pytest.mark.heavy
NAME = "pasa.engines.vllm:Watermark"
CPU, WIDTH = torch.device("cpu"), 49152
PROMPT, OUTPUT = [30, 31, 32], [40, 41, 41]
SETTINGS = [
    {"temperature": 0.7, "top_k": 20},
    {"temperature": 1.4, "top_p": 0.3},
    {"temperature": 0.9, "min_p": 0.05},
    {"temperature": 1.2, "min_p": 0.001, "top_k": 300, "top_p": 0.8},
]


@pytest.fixture(scope="module")
def config():
    return need("vllm").EngineArgs(MODEL, logits_processors=[NAME], max_model_len=64).create_engine_config()


@pytest.fixture
def spy(smol_dir, monkeypatch):
    spy = Spy(Profile.load(smol_dir))
    monkeypatch.setenv("PASA_PROFILE", str(smol_dir))
    monkeypatch.setattr(Profile, "load", lambda _: spy.profile)
    return spy


def admitted(**settings):
    from vllm import SamplingParams
    from vllm.v1.worker.gpu.sample.logits_processor import build_custom_logits_processors_params_validator

    params = SamplingParams(**settings)
    build_custom_logits_processors_params_validator([NAME])(params)
    return params.clone()


def some_logits():
    """Rounded to bfloat16, so that some tie. The output so far is likely, and a grammar bites."""
    logits = 3 * torch.randn(len(SETTINGS), WIDTH, generator=torch.Generator().manual_seed(0))
    logits[:, OUTPUT], logits[:, 9000:30000] = 15.0, -torch.inf
    return logits.bfloat16().float()


def column(name, default):
    return torch.tensor([row.get(name, default) for row in SETTINGS])


def sample_v1(config, custom, penalty):
    """vLLM's own sampler, which also returns the distribution that it drew from."""
    from vllm.v1.sample.logits_processor import BatchUpdate, build_logitsprocs
    from vllm.v1.sample.metadata import SamplingMetadata
    from vllm.v1.sample.sampler import Sampler

    rows = len(SETTINGS)
    processors = build_logitsprocs(config, CPU, False, False, custom)
    added = [(row, admitted(**settings), PROMPT, OUTPUT) for row, settings in enumerate(SETTINGS)]
    for processor in processors.all:
        processor.update_state(BatchUpdate(rows, [], added, []))
    metadata = SamplingMetadata(
        temperature=column("temperature", 1.0),
        all_greedy=False,
        all_random=True,
        top_p=column("top_p", 1.0),
        top_k=column("top_k", WIDTH),
        generators={},
        max_num_logprobs=-1,
        no_penalties=not penalty,
        prompt_token_ids=torch.tensor([PROMPT] * rows),
        frequency_penalties=torch.full((rows,), penalty),
        presence_penalties=torch.full((rows,), penalty),
        repetition_penalties=torch.full((rows,), 1 + penalty / 10),
        output_token_ids=[OUTPUT] * rows,
        allowed_token_ids_mask=None,
        bad_words_token_ids={},
        logitsprocs=processors,
    )
    output = Sampler("processed_logprobs")(some_logits(), metadata)
    return output.sampled_token_ids.flatten().tolist(), output.logprobs_tensors.logprobs.exp()


def assert_marked_from(spy, distributions, tokens):
    assert [step.token for step in spy.steps] == tokens
    for step, row in zip(spy.steps, distributions, strict=True):
        assert (step.position, step.latest) == (len(OUTPUT), OUTPUT)
        # Which of several equal logits falls outside top-p is arbitrary, so compare by rank.
        assert sorted(step.distribution.values()) == pytest.approx(sorted(row[row > 0].tolist()), rel=1e-3)


def test_v1_marks_the_distribution_that_vllm_would_sample(config, spy):
    _, plain = sample_v1(config, [], penalty=0.5)
    tokens, _ = sample_v1(config, [NAME], penalty=0.5)
    assert_marked_from(spy, plain, tokens)


def build_v2(config):
    from vllm.v1.worker.cpu.buffer_utils import UvaBuffer
    from vllm.v1.worker.gpu.sample.logits_processor import build_custom_logits_processors
    from vllm.v1.worker.gpu.states import RequestState

    # vLLM's CPU worker makes the same swap, as it has no pinned memory.
    with mock.patch("vllm.v1.worker.gpu.buffer_utils.UvaBuffer", UvaBuffer):
        states = RequestState(8, 64, 64, 0, WIDTH, CPU)
    (processor,) = build_custom_logits_processors(config, states, False, [NAME])
    return states, processor


def test_v2_marks_the_distribution_that_vllm_would_sample(config, spy):
    from vllm.v1.worker.gpu.sample.logits_processor import LogitsContext

    states, processor = build_v2(config)
    tokens = PROMPT + OUTPUT
    for row, settings in enumerate(SETTINGS):
        states.add_request(str(row), len(PROMPT), tokens, 0, 16)
        slot = states.req_id_to_index[str(row)]
        # vLLM would flush its staged write with a GPU kernel.
        states.all_token_ids.gpu[slot, : len(tokens)] = torch.tensor(tokens)
        assert processor.add_request(slot, admitted(**settings)) is True
    processor.apply_staged_writes()
    slots, ones = (
        np.array(list(states.req_id_to_index.values())),
        torch.ones(len(SETTINGS), dtype=torch.int32),
    )
    context = LogitsContext(
        expanded_idx_mapping=torch.tensor(slots),
        idx_mapping=torch.tensor(slots),
        idx_mapping_np=slots,
        expanded_local_pos=0 * ones,
        input_ids=tokens[-1] * ones,
        pos=(len(tokens) - 1) * ones,
        seq_lens_upper_bound_np=len(tokens) * ones.numpy(),
    )
    left = processor.apply(some_logits(), context).isfinite().nonzero()[:, 1].tolist()
    assert_marked_from(spy, sample_v1(config, [], penalty=0.0)[1], left)


def test_the_default_policy_refuses_an_opt_out(config):
    from vllm.exceptions import VLLMValidationError

    with pytest.raises(VLLMValidationError, match="marks every answer"):
        admitted(watermarking=False)


@pytest.mark.parametrize(
    ("part", "name", "value", "message"),
    [
        (None, "speculative_config", SimpleNamespace(), "speculative decoding"),
        (None, "watermark_config", SimpleNamespace(), "own watermark"),
        ("model_config", "logprobs_mode", "processed_logprobs", "processed logprobs"),
        ("model_config", "logits_processors", [NAME, "other:Processor"], "name it last"),
    ],
)
def test_settings_that_lose_the_mark_stop_the_start(config, spy, part, name, value, message):
    config = copy.copy(config)
    config.model_config = copy.copy(config.model_config)
    setattr(getattr(config, part) if part else config, name, value)
    with pytest.raises(UsageError, match=message):
        build_v2(config)


def test_a_missing_or_foreign_profile_stops_the_start(config, profile_dir, monkeypatch):
    monkeypatch.delenv("PASA_PROFILE", raising=False)
    with pytest.raises(UsageError, match="PASA_PROFILE is not set"):
        build_v2(config)
    monkeypatch.setenv("PASA_PROFILE", str(profile_dir))
    with pytest.raises(ModelError, match="another vocabulary"):
        build_v2(config)
