"""The adapter against the files of a vLLM wheel: its loaders, its sampler and its rejection kernels."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
import toy
from engines import vllm_wheel
from engines.support import counted, need
from engines.vllm_wheel import DRAFTS, NAME, SLOTS, Engine, configuration
from pools.driver import toy_model

from pasa.engines.versions import UntestedVersionWarning
from pasa.engines.vllm.worker import _WARM_UPS
from pasa.errors import ModelError, UsageError
from pasa.kernels import Cut
from pasa.kernels.cuts import survivors

pytestmark = pytest.mark.triton
PROMPT = [30, 31, 32]
WIDTH = toy.tokenizer().get_vocab_size() + 7
MODEL = toy_model(WIDTH)


@pytest.fixture
def processor(profile_dir, monkeypatch):
    """The adapter's module, set to serve the toy profile."""
    need("vllm")
    from transformers import PreTrainedTokenizerFast

    from pasa.engines.vllm import processor

    tokenizer = PreTrainedTokenizerFast(tokenizer_object=toy.tokenizer(), eos_token=toy.END)
    monkeypatch.setattr(processor, "cached_tokenizer_from_config", lambda _: tokenizer)
    monkeypatch.setenv("PASA_PROFILE", str(profile_dir))
    monkeypatch.setenv("PASA_ALLOW_UNMARKED", "opt_out")
    vllm_wheel.device()
    return processor


@pytest.fixture
def start(processor, profile_dir):
    return lambda method=None, model=MODEL, **options: Engine(
        configuration(profile_dir, WIDTH, method), model, **options
    )


def without_drafts(start, length, *requests):
    engine = start()
    slots = [engine.add(PROMPT, **settings) for settings in requests]
    for _ in range(length):
        engine.step({slot: [] for slot in slots})
    return [engine.answer(slot) for slot in slots]


def with_drafts(engine, texts, requests, length, draft_logits=None):
    """Each draft is right with probability 0.7. Exactly those before the first wrong one are accepted."""
    slots, generator = [engine.add(PROMPT, **settings) for settings in requests], np.random.default_rng(0)
    engine.step({slot: [] for slot in slots})
    while waiting := [
        (s, text) for s, text in zip(slots, texts, strict=True) if len(engine.answer(s)) < length
    ]:
        drafts, expected = {}, []
        for slot, text in waiting[:: generator.choice([1, -1])]:
            truth = text[len(engine.answer(slot)) :][: generator.integers(1, DRAFTS + 1)]
            right = generator.random(len(truth)) < 0.7
            drafts[slot] = [
                int(t) if is_right else int(t) - 1 for t, is_right in zip(truth, right, strict=True)
            ]
            expected.append(1 + int(right.cumprod().sum()))
        assert engine.step(drafts, draft_logits) == expected
    return [engine.answer(slot)[:length] for slot in slots]


def test_only_an_untested_version_gets_a_warning(start, monkeypatch):
    import vllm

    monkeypatch.setattr(vllm, "__version__", "0.35.0")
    with warnings.catch_warnings(action="error", category=UntestedVersionWarning):
        start()
    monkeypatch.setattr(vllm, "__version__", "9.0.0")
    with pytest.warns(UntestedVersionWarning):
        start()


def test_marked_requests_are_found_beside_one_that_opted_out(start, profile):
    texts = without_drafts(start, 24, {"temperature": 1.2}, {"watermarking": False, "seed": 1}, {"seed": 2})
    first, opted_out, last = (
        profile.scheme.score(profile.scheme.read(np.array(t)), profile.key) for t in texts
    )
    assert max(first.log_p, last.log_p) < -12 < opted_out.log_p


def test_the_cuts_are_the_ones_that_vllm_would_make(start):
    cuts = [Cut(0.7, top_k=20), Cut(1.4, top_p=0.3), Cut(0.9, min_p=0.05), Cut(1.2, 0.001, 300, 0.8)]
    engine = start(marked=False)
    slots = [engine.add(PROMPT, **vars(cut)) for cut in cuts]
    batch = engine._batch(slots, [[0]] * len(slots))
    logits = engine.sampler.apply_sampling_params(
        torch.tensor(np.stack([MODEL(0)] * len(cuts)), device=vllm_wheel.device()),
        *(batch.expanded_idx_mapping, batch.idx_mapping, batch.idx_mapping_np, batch.positions),
        *(batch.input_ids, batch.expanded_local_pos, batch.seq_lens_cpu_upper_bound.numpy()),
    )
    for cut, row in zip(cuts, logits.softmax(-1).cpu().numpy(), strict=True):
        ours = survivors(MODEL(0), cut)
        assert ours.tokens.tolist() == row.nonzero()[0].tolist()
        assert ours.probabilities == pytest.approx(row[ours.tokens], rel=1e-4)


@pytest.mark.parametrize("probabilistic", [False, True], ids=["greedy drafts", "probabilistic drafts"])
@pytest.mark.parametrize("method", ["standard", "block", "fly"])
def test_speculation_writes_the_text_of_plain_decoding(start, method, probabilistic):
    from vllm.config import SpeculativeConfig

    if method == "fly" and not hasattr(SpeculativeConfig, "fly_window_size"):
        pytest.skip("this vLLM has no such method")
    requests = [{"seed": 1}, {"seed": 2, "temperature": 0.8}]
    texts = without_drafts(start, 8 + DRAFTS, *requests)
    draft_logits = torch.zeros(SLOTS, DRAFTS, WIDTH) if probabilistic else None
    assert with_drafts(start(method), texts, requests, 8, draft_logits) == [text[:8] for text in texts]


def test_the_triton_kernels_serve_speculation_with_vllms_own_cuts(start, processor, monkeypatch):
    from pasa.kernels.gpu.pool import GpuPool

    requests = [{"seed": 1, "temperature": 0.9, "top_k": 50, "top_p": 0.95}, {"seed": 2}]
    texts = without_drafts(start, 5 + DRAFTS, *requests)
    monkeypatch.setattr(processor, "open_pool", GpuPool)
    assert with_drafts(start("standard"), texts, requests, 5) == [text[:5] for text in texts]


def test_a_row_of_nan_ends_its_answer_with_the_end_token_and_is_counted(start):
    engine, before = (
        start("standard", lambda previous: MODEL(0) * (np.nan if previous == 99 else 1)),
        counted(),
    )
    broken, sound = engine.add([5, 99]), engine.add(PROMPT)
    engine.step({broken: [], sound: []})
    assert (engine.answer(broken), engine.answer(sound)[0] in toy.word_ids()) == ([0], True)
    if vllm_wheel.device().type == "cuda":
        engine.step({sound: []})
    assert counted() == before + 1


@pytest.mark.parametrize(
    ("part", "name", "value", "message"),
    [
        ("speculative_config", "rejection_sample_method", "synthetic", "synthetic"),
        ("parallel_config", "enable_batch_sharded_sampling", True, "batch-sharded"),
        (None, "watermark_config", object(), "own watermark"),
        ("model_config", "enable_trace_replay", True, "trace replay"),
        ("model_config", "logprobs_mode", "processed_logprobs", "processed logprobs"),
        ("model_config", "logits_processors", [NAME, "other:Processor"], "name it last"),
        ("model_config", "is_diffusion", "renamed", "cannot check the settings"),
    ],
)
def test_settings_that_lose_the_mark_stop_the_start(processor, profile_dir, part, name, value, message):
    config = configuration(profile_dir, WIDTH, "standard")
    holder = getattr(config, part) if part else config
    delattr(holder, name) if value == "renamed" else setattr(holder, name, value)
    with pytest.raises(UsageError, match=message):
        Engine(config, MODEL)


def test_a_missing_or_foreign_profile_stops_the_start(start, processor, monkeypatch):
    tokenizer = processor.cached_tokenizer_from_config(None)
    shifted = {piece: token + 1 for piece, token in tokenizer.get_vocab().items()}
    monkeypatch.setattr(type(tokenizer), "get_vocab", lambda _: shifted)
    with pytest.raises(ModelError, match="another vocabulary"):
        start()
    monkeypatch.delenv("PASA_PROFILE")
    with pytest.raises(UsageError, match="PASA_PROFILE is not set"):
        start()


def test_the_warm_ups_still_run_under_the_names_that_the_adapter_looks_for(processor):
    source = (Path(processor.vllm.__file__).parent / "v1/worker/gpu_worker.py").read_text()
    assert all(f"def {name}(" in source for name in _WARM_UPS)
