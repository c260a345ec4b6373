from dataclasses import replace

import numpy as np
import pytest
import toy

from pasa import Detector, Profile, Watermark
from pasa.core.keys import Key
from pasa.engines.sampling import WEAK_EVIDENCE, WEAK_EVIDENCE_MODEL_FREE, candidates, weak_evidence
from pasa.errors import MarkingError, ModelError, UsageError
from pasa.generating.engine import Completion, Sampling
from pasa.generating.transformers import TransformersEngine

SHORT = Sampling(max_new_tokens=8, seed=0)


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    return replace(toy.make_profile(tmp_path_factory.mktemp("toy")), keys=(Key(bytes(32)),))


@pytest.fixture(scope="module")
def engine(tiny_model, profile):
    return TransformersEngine(str(tiny_model), Watermark(profile), "cpu")


def test_any_prompt_gets_a_marked_completion(engine, profile):
    prompts = [" baca", "", "\0" + toy.END + "\ud800", toy.plain_text(30)]
    answers = engine.complete(prompts, replace(SHORT, max_new_tokens=60))
    assert [answer.tokens for answer in answers] == [60] * 4
    assert all(answer.evidence > weak_evidence(profile) for answer in answers)
    results = Detector(profile, fast=True).detect_many([answer.text for answer in answers])
    assert [(result.verdict, result.tokens) for result in results] == [("marked", 60)] * 4


def test_low_entropy_shows_as_little_evidence(engine):
    [answer] = engine.complete([" baca"], replace(SHORT, max_new_tokens=60, temperature=0.06))
    assert answer.evidence < WEAK_EVIDENCE


def test_a_profile_with_no_surrogate_warns_of_more_answers(pasa, profile, tiny_model, monkeypatch):
    assert weak_evidence(profile) == WEAK_EVIDENCE < WEAK_EVIDENCE_MODEL_FREE
    between = Completion(" baca", 1, (WEAK_EVIDENCE + WEAK_EVIDENCE_MODEL_FREE) / 2)
    monkeypatch.setattr(TransformersEngine, "complete", lambda *_: [between])
    for surrogate in ("toy", None):
        monkeypatch.setattr(Profile, "load", lambda _, name=surrogate: replace(profile, surrogate=name))
        status, _, notes = pasa("generate", "--profile", "toy", "--model", tiny_model, " baca")
        assert (status, f"under {WEAK_EVIDENCE_MODEL_FREE:g} nats" in notes) == (0, surrogate is None)


def test_the_stream_is_the_answer_and_a_seed_repeats_it(engine):
    pieces = []
    [answer] = engine.complete([" baca"], SHORT, pieces.append)
    assert len(pieces) > 4
    assert "".join(pieces) == answer.text == engine.complete([" baca"], SHORT)[0].text
    unseeded = replace(SHORT, seed=None)
    assert engine.complete([" baca"], unseeded) != engine.complete([" baca"], unseeded)


def test_the_chat_template_applies_unless_raw(engine, monkeypatch):
    plain, wrapped = (engine.complete([prompt], SHORT) for prompt in (" baca", " deler baca tina"))
    monkeypatch.setattr(engine.tokenizer, "chat_template", " deler{{ messages[0].content }} tina")
    assert engine.complete([" baca"], SHORT) == wrapped != plain
    assert engine.complete([" baca"], replace(SHORT, raw=True)) == plain


def test_the_checkpoints_own_settings_do_not_override_ours(engine, monkeypatch):
    expected = engine.complete([" baca"], SHORT)
    for name, value in {
        "top_k": 1,
        "do_sample": False,
        "num_beams": 3,
        "return_dict_in_generate": True,
    }.items():
        monkeypatch.setattr(engine.model.generation_config, name, value)
    assert engine.complete([" baca"], SHORT) == expected


def test_a_prompt_past_the_context_is_refused(engine):
    with pytest.raises(UsageError, match="context of 320"):
        engine.complete([toy.plain_text(315)], SHORT)


def test_a_missing_model_or_device_is_one_line(tiny_model, tmp_path):
    with pytest.raises(ModelError, match=r"\Acannot load[^\n]*\Z"):
        TransformersEngine(str(tmp_path / "no/model"), None)
    with pytest.raises(UsageError, match=r"\Acannot use device[^\n]*\Z"):
        TransformersEngine(str(tiny_model), None, "abacus")


@pytest.mark.parametrize(
    "settings",
    [
        {"max_new_tokens": 0},
        {"min_new_tokens": 9, "max_new_tokens": 8},
        {"temperature": -1},
        {"temperature": float("nan")},
        {"top_k": -1},
        {"top_p": 0},
        {"top_p": float("nan")},
        {"seed": -1},
    ],
)
def test_useless_settings_are_refused(settings):
    with pytest.raises(UsageError):
        Sampling(**settings)


def test_masked_tokens_are_no_candidates():
    tokens, probabilities = candidates(np.array([-np.inf, 1000, 1000 + np.log(3), -np.inf]))
    assert tokens.tolist() == [1, 2]
    assert probabilities == pytest.approx([0.25, 0.75])
    with pytest.raises(MarkingError, match="no possible token"):
        candidates(np.full(3, -np.inf))
