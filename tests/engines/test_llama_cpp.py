"""`mark` and `pasa generate`, on a 4-bit SmolLM2."""

import copy
import gc
import json
import weakref

import numpy as np
import pytest
from engines.support import Spy, counted, need

from pasa import Detector, Profile
from pasa.engines.versions import UntestedVersionWarning
from pasa.errors import MarkingError, ModelError

llama_cpp = need("llama_cpp")
from llama_cpp.llama_speculative import LlamaPromptLookupDecoding  # noqa: E402

from pasa.engines.llama_cpp import LlamaEngine, mark  # noqa: E402
from pasa.generating.engine import Sampling  # noqa: E402

pytestmark = [pytest.mark.models, pytest.mark.slow]
PROMPT = "The old fox looked at the"


def load(gguf, **options):
    return llama_cpp.Llama(str(gguf), n_ctx=256, n_threads=1, n_threads_batch=1, verbose=False, **options)


@pytest.fixture(scope="module")
def llama(gguf):
    return load(gguf)


@pytest.fixture(scope="module")
def smol(smol_dir):
    return Profile.load(smol_dir)


def test_the_marker_sees_the_final_distribution_and_the_answer_alone(llama, smol):
    spy = Spy(smol)
    mark(llama, spy.profile)
    settings = {"temperature": 0.6, "top_k": 30, "top_p": 0.9, "min_p": 0.03, "frequency_penalty": 0.7}
    text = llama(PROMPT, max_tokens=10, seed=3, logit_bias={260: 2.0}, **settings)["choices"][0]["text"]
    *earlier, last = spy.steps
    chosen = [step.token for step in earlier]
    assert llama.detokenize([*chosen, last.token]).decode() == text
    assert (last.position, last.latest) == (9, chosen)

    logits = np.ctypeslib.as_array(llama_cpp.llama_get_logits_ith(llama.ctx, -1), (llama.n_vocab(),)).astype(
        float
    )
    logits[260] += 2.0
    np.subtract.at(logits, chosen, 0.7)
    top = np.argsort(-logits)[:30]
    shares = np.exp(logits[top]) / np.exp(logits[top]).sum()
    top = top[(shares.cumsum() - shares < 0.9) & (shares >= 0.03 * shares[0])]
    expected = np.exp(logits[top] / 0.6) / np.exp(logits[top] / 0.6).sum()
    assert len(top) > 1
    assert last.distribution == pytest.approx(dict(zip(top.tolist(), expected, strict=True)), rel=1e-3)


def test_an_error_in_the_marker_stops_the_answer(llama, smol):
    spy, before, pieces = Spy(smol, fail_at=3), counted(), []
    mark(llama, spy.profile)
    with pytest.raises(ArithmeticError, match="the marker broke"):
        pieces.extend(chunk["choices"][0]["text"] for chunk in llama(PROMPT, seed=1, stream=True))
    assert "".join(pieces) == llama.detokenize([step.token for step in spy.steps]).decode()
    assert counted() == before + 1


def test_nan_logits_raise(llama, smol):
    mark(llama, smol)
    with pytest.raises(MarkingError, match="NaN"):
        llama(PROMPT, top_k=0, top_p=1, min_p=0, logits_processor=[lambda _, logits: logits * np.nan])


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"temperature": 0}, "greedy"), ({"typical_p": 0.0}, "greedy"), ({"mirostat_mode": 2}, "mirostat")],
)
def test_the_policy_refuses_or_counts(llama, smol, monkeypatch, settings, reason):
    refused, exempt = counted("refused", reason), counted("exempt", reason)
    mark(llama, smol)
    with pytest.raises(MarkingError):
        llama(PROMPT, **settings)
    monkeypatch.setenv("PASA_ALLOW_UNMARKED", reason)
    watermark = mark(llama, smol)
    assert llama(PROMPT, max_tokens=2, seed=1, **settings)["choices"][0]["text"]
    assert watermark.evidence is None
    assert (counted("refused", reason), counted("exempt", reason)) == (refused + 1, exempt + 1)


def test_ways_round_the_mark_are_refused(llama, smol):
    mark(llama, smol)
    llama.reset()
    llama.eval(llama.tokenize(PROMPT.encode()))
    with pytest.raises(MarkingError, match="use `generate`"):
        llama.sample()
    with pytest.raises(MarkingError, match="would be unmarked"):
        copy.copy(llama)


def test_one_seed_gives_each_prompt_its_own_nonce(llama, smol):
    spy = Spy(smol)
    mark(llama, spy.profile)
    for prompt in (PROMPT, "A young owl", PROMPT):
        llama(prompt, max_tokens=1, seed=7)
    first, other, again = spy.started
    assert first == again != other


def test_a_tenant_marks_under_its_own_key(llama, smol):
    profile = smol.with_keyring(smol.keyring.with_tenants(["acme"]))
    mark(llama, profile, tenant="acme")
    text = llama(PROMPT, max_tokens=60, temperature=1.3, top_k=0, top_p=1, min_p=0, seed=1)["choices"][0][
        "text"
    ]
    assert Detector(profile, fast=True).detect(text).tenant == "acme"


def test_a_change_to_the_private_hook_is_refused(llama, smol, monkeypatch):
    mark(llama, smol)
    llama(PROMPT, max_tokens=1)
    with monkeypatch.context() as patch:
        patch.delattr(llama, "_init_sampler")  # as if `generate` built its chain by another name
        with pytest.raises(MarkingError, match="no longer builds its sampler"):
            next(llama(PROMPT, stream=True))
    monkeypatch.setattr(llama_cpp, "__version__", "0.4.0")
    monkeypatch.delattr(llama_cpp.Llama, "_init_sampler")
    with (
        pytest.warns(UntestedVersionWarning),
        pytest.raises(MarkingError, match="no longer builds its sampler"),
    ):
        mark(llama, smol)


def test_another_vocabulary_is_refused(llama, profile):
    with pytest.raises(ModelError, match="another vocabulary"):
        mark(llama, profile)


def test_drafts_are_marked_and_the_model_is_freed(gguf, smol):
    llama, spy = (
        load(gguf, draft_model=LlamaPromptLookupDecoding(num_pred_tokens=3), logits_all=True),
        Spy(smol),
    )
    watermark = mark(llama, spy.profile)
    text = llama("one two three four, " * 4, max_tokens=12, seed=1)["choices"][0]["text"]
    chosen = [step.token for step in spy.steps]
    assert text.startswith(llama.detokenize(chosen[:11]).decode())
    assert [step.latest for step in spy.steps] == [chosen[:n] for n in range(len(chosen))]
    alive = weakref.ref(llama)
    gc.disable()
    try:
        del llama
        assert alive() is None, watermark
    finally:
        gc.enable()


def test_generate_is_detected_with_the_transformers_surrogate(pasa, gguf, smol_dir, smol_detector, tmp_path):
    prompts = tmp_path / "prompts.jsonl"
    prompts.write_text(json.dumps({"id": "a", "prompt": "Invent a myth."}) + "\n")
    verdicts = []
    for extra in ([], ["--no-mark"]):
        output = tmp_path / f"{len(extra)}.jsonl"
        status, _, errors = pasa(
            *("generate", "--profile", smol_dir, "--engine", "llama.cpp", "--model", gguf, "--seed", 1),
            *("--input", prompts, "--output", output, "--min-new-tokens", 70, "--max-new-tokens", 70, *extra),
        )
        assert status == 0, errors
        verdicts.append(smol_detector.detect(json.loads(output.read_text())["text"]).verdict)
    assert verdicts == ["marked", "not_found"]


def test_the_engine_streams_repeats_a_seed_and_knows_its_limit(gguf, smol):
    engine, sampling, pieces = LlamaEngine(str(gguf), smol, True), Sampling(12, 12, raw=True, seed=4), []
    first, second = engine.complete([PROMPT, PROMPT], sampling)
    assert engine.complete([PROMPT], sampling, pieces.append) == [first]
    assert "".join(pieces) == first.text != second.text
    assert first.tokens == 12
    with pytest.raises(ValueError, match="exceed the model's context of 8192"):
        engine.complete([PROMPT], Sampling(9000))


@pytest.mark.parametrize("content", [None, b"", b"not a model", b"GGUF\3\0\0\0cut short"])
def test_a_bad_model_file_gets_one_line(smol, tmp_path, content):
    if content is not None:
        (tmp_path / "model.gguf").write_bytes(content)
    with pytest.raises(ModelError, match=r"^cannot load [^\n]*$"):
        LlamaEngine(str(tmp_path / "model.gguf"), smol, True)
