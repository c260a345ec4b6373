"""mlx-lm's generation and its server, on an untrained model of the toy language."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import toy
from engines import rigs
from engines.support import Spy, counted, fix_key, need, save_llama

from pasa import Detector, Profile
from pasa.engines.versions import UntestedVersionWarning
from pasa.errors import MarkingError, ModelError, UsageError
from pasa.profiles import keyring

mlx_lm = need("mlx_lm")
import mlx.core as mx  # noqa: E402
from mlx_lm.sample_utils import make_sampler  # noqa: E402

from pasa.engines.mlx import Watermark  # noqa: E402

PROMPT = " baca deler"


@pytest.fixture(scope="module")
def folders(tmp_path_factory, tiny_model):
    return [save_llama(tmp_path_factory.mktemp("mlx"), tiny_model, blur) for blur in (0.0, 0.3)]


@pytest.fixture(scope="module")
def loaded(folders):
    return mlx_lm.load(folders[0])


@pytest.fixture(scope="module")
def draft(folders):
    return mlx_lm.load(folders[1])[0]


@pytest.fixture(scope="module")
def profile_dir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    toy.make_profile(folder)
    keyring.edit(Profile.load(fix_key(folder)).keyring_path, lambda ring: ring.with_tenants(["acme"]))
    return folder


def write(watermark, loaded, seed=0, prompt=PROMPT, **options):
    mx.random.seed(seed)
    return list(watermark.stream_generate(*loaded, prompt, **{"max_tokens": 50, **options}))


def text(pieces):
    return "".join(piece.text for piece in pieces)


def verdicts(profile, *texts):
    return [result.verdict for result in Detector(profile, fast=True).detect_many(texts)]


def test_an_answer_is_marked_and_keeps_the_models_log_probabilities(loaded, profile):
    watermark = Watermark(profile)
    pieces = write(watermark, loaded)
    plain = mlx_lm.generate(*loaded, PROMPT, max_tokens=50, sampler=make_sampler(1.0))
    assert verdicts(profile, text(pieces), plain) == ["marked", "not_found"]
    assert watermark.evidence > 50
    assert np.mean([piece.logprobs[piece.token].item() for piece in pieces]) < -2


def test_the_marker_sees_what_mlx_would_have_sampled_from(loaded, profile, monkeypatch):
    settings = {"temp": 0.6, "top_p": 0.8, "min_p": 0.02, "top_k": 40, "xtc_probability": 1.0}
    spy, seen = Spy(profile), []
    pieces = write(Watermark(spy.profile), loaded, max_tokens=4, xtc_threshold=0.02, **settings)
    monkeypatch.setattr(mlx_lm.sample_utils, "categorical_sampling", lambda *given: seen.append(given))
    for position, (piece, step) in enumerate(zip(pieces, spy.steps, strict=False)):
        make_sampler(xtc_threshold=0.02, **settings)(piece.logprobs[None])
        expected = np.array(mx.softmax(seen[-1][0][0] / seen[-1][1]))
        assert step.distribution == pytest.approx(
            {i: expected[i] for i in np.flatnonzero(expected)}, rel=1e-4
        )
        assert step.latest == [earlier.token for earlier in pieces[:position]]


@pytest.mark.parametrize("drafts", [0, 1, 4])
def test_speculative_decoding_gives_the_text_of_plain_decoding(loaded, draft, profile, drafts):
    watermark = Watermark(profile)
    plain, evidence = text(write(watermark, loaded)), watermark.evidence
    pieces = write(watermark, loaded, draft_model=draft, num_draft_tokens=drafts)
    assert text(pieces) == plain
    assert watermark.evidence == pytest.approx(evidence, rel=1e-3)
    assert 10 < sum(piece.from_draft for piece in pieces) < 40


def test_a_seed_repeats_its_answer_and_each_prompt_has_its_own_nonce(loaded, profile):
    spy = Spy(profile)
    asks = [(0, PROMPT), (0, PROMPT), (0, " tina"), (1, PROMPT)]
    answers = [text(write(Watermark(spy.profile), loaded, *ask, max_tokens=5)) for ask in asks]
    assert answers[0] == answers[1] != answers[3]
    assert len(set(spy.started)) == 3


def test_what_cannot_be_marked_is_refused_or_counted(loaded, profile, monkeypatch):
    with pytest.raises(MarkingError, match="greedy"):
        write(Watermark(profile), loaded, temp=0)
    with pytest.raises(UsageError, match="pass its settings"):
        write(Watermark(profile), loaded, sampler=make_sampler(1.0))
    monkeypatch.setenv("PASA_ALLOW_UNMARKED", "greedy")
    watermark, before = Watermark(profile), counted("exempt", "greedy")
    write(watermark, loaded, max_tokens=2)
    assert watermark.generate(*loaded, PROMPT, temp=0, max_tokens=5) == mlx_lm.generate(
        *loaded, PROMPT, max_tokens=5
    )
    assert (watermark.evidence, counted("exempt", "greedy")) == (None, before + 1)


def test_nan_logits_stop_the_answer_where_they_occur(loaded, profile):
    def spoil(tokens, logits):
        return logits * (mx.nan if tokens.size == 5 else 1)

    pieces, before = [], counted()
    with pytest.raises(MarkingError, match="NaN"):
        pieces.extend(Watermark(profile).stream_generate(*loaded, PROMPT, logits_processors=[spoil]))
    assert (len(pieces), counted()) == (3, before + 1)


@pytest.mark.parametrize("lost", ["sampler", "logits_processors"])
def test_a_hook_that_mlx_lm_no_longer_calls_is_refused(loaded, profile, monkeypatch, lost):
    plain = mlx_lm.stream_generate
    monkeypatch.setattr(
        mlx_lm, "stream_generate", lambda *args, **kwargs: plain(*args, **kwargs | {lost: None})
    )
    monkeypatch.setattr(mlx_lm, "__version__", "0.33.0")
    with pytest.warns(UntestedVersionWarning), pytest.raises(MarkingError, match="no longer samples"):
        next(Watermark(profile).stream_generate(*loaded, PROMPT))


def test_another_vocabulary_is_refused(loaded, profile):
    other = toy.tokenizer().to_str().replace('"a":', '"@@":').replace('"b":', '"a":').replace('"@@":', '"b":')
    with pytest.raises(ModelError, match="another vocabulary"):
        write(Watermark(replace(profile, tokenizer=type(profile.tokenizer).from_str(other))), loaded)


def test_pasa_generate_marks_for_a_tenant_or_not_at_all(pasa, folders, profile_dir, profile):
    call = (
        "generate",
        "--profile",
        profile_dir,
        "--engine",
        "mlx",
        "--model",
        folders[0],
        PROMPT,
        "--seed",
        1,
    )
    (_, marked, note), (_, plain, _) = (
        pasa(*call, "--min-new-tokens", 50, "--max-new-tokens", 50, *extra)
        for extra in (["--tenant", "acme"], ["--no-mark"])
    )
    assert "50 tokens" in note
    results = Detector(profile, fast=True).detect_many([marked, plain])
    assert [(result.verdict, result.tenant) for result in results] == [
        ("marked", "acme"),
        ("not_found", None),
    ]


@pytest.mark.slow
def test_the_server_marks_batches_streams_and_drafts(folders, profile_dir, profile, tmp_path):
    openai = pytest.importorskip("openai")
    with rigs.mlx_server(folders[0], tmp_path, profile_dir, PASA_ALLOW_UNMARKED="opt_out") as server:

        def ask(extra, prompt=PROMPT):
            reply = server.client.completions.create(
                model="default_model",
                prompt=prompt,
                max_tokens=60,
                stream=extra.get("stream"),
                extra_body=extra,
            )
            return "".join(part.choices[0].text for part in (reply if extra.get("stream") else [reply]))

        asks = [{}, {"stream": True}, {"watermarking": False}, {"top_k": 50, "repetition_penalty": 1.1}]
        with ThreadPoolExecutor(4) as pool:
            answers = list(pool.map(lambda extra: ask({"stream": False, **extra}), asks))
        assert verdicts(profile, *answers) == ["marked", "marked", "not_found", "marked"]
        assert answers[0] != answers[1]

        # The second of these finds its prompt in the cache.
        seeded = {"stream": False, "seed": 3}
        drafted = [{**seeded, "draft_model": folders[1], "num_draft_tokens": count} for count in (0, 3)]
        assert len({ask(extra) for extra in (seeded, seeded, *drafted)}) == 1
        assert verdicts(profile, ask(drafted[1], " tina")) == ["marked"]

        with pytest.raises(openai.BadRequestError, match="cannot carry a mark"):
            ask({"stream": True, "temperature": 0})
        with pytest.raises(openai.APIConnectionError):
            ask({"stream": False, "logit_bias": {"5": "nan"}})
        assert verdicts(profile, ask({"stream": False})) == ["marked"]
        counts = [server.counted(*labels) for labels in (("exempt", "opt_out"), ("refused", "greedy"), ())]
        assert counts == [1, 1, 1]
        assert json.loads(server.get("/health"))
