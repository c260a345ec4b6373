"""The older model runner's interface, through vLLM's own loaders and classes, on CPU tensors."""

import pytest
import torch
from engines.support import MODEL, need

from pasa.errors import ModelError
from pasa.kernels.cpu import CpuPool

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
def choices(smol_dir, monkeypatch):
    """Each turn that the pool is given, with the token that it chooses."""
    seen, choose = [], CpuPool._choose

    def watched(pool, turns):
        seen.extend(zip(turns, tokens := choose(pool, turns), strict=True))
        return tokens

    monkeypatch.setenv("PASA_PROFILE", str(smol_dir))
    monkeypatch.setattr(CpuPool, "_choose", watched)
    return seen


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


def test_v1_marks_the_distribution_that_vllm_would_sample(config, choices):
    _, plain = sample_v1(config, [], penalty=0.5)
    tokens, _ = sample_v1(config, [NAME], penalty=0.5)
    assert [token for _, token in choices] == tokens
    for (turn, _), row in zip(choices, plain, strict=True):
        assert (turn.length, turn.previous) == (len(OUTPUT), OUTPUT[-1])
        # Which of several equal logits falls outside top-p is arbitrary, so compare by rank.
        expected = sorted(row[row > 0].tolist())
        assert sorted(turn.candidates.probabilities) == pytest.approx(expected, rel=1e-3)


def test_the_default_policy_refuses_an_opt_out(config):
    from vllm.exceptions import VLLMValidationError

    with pytest.raises(VLLMValidationError, match="marks every answer"):
        admitted(watermarking=False)


def test_a_foreign_profile_stops_the_start(config, profile_dir, monkeypatch):
    from vllm.v1.sample.logits_processor import build_logitsprocs

    monkeypatch.setenv("PASA_PROFILE", str(profile_dir))
    with pytest.raises(ModelError, match="another vocabulary"):
        build_logitsprocs(config, CPU, False, False, [NAME])
