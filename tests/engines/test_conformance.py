"""What must hold in every engine, with a real model in each."""

import base64
import json
import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from engines.rigs import Ask, ServedRig, TransformersRig
from engines.support import KEY, MODEL

from pasa import models

pytestmark = [pytest.mark.models, pytest.mark.slow]


@cache
def reference():
    return models.load_language_model(MODEL, torch.device("cpu")), models.load_tokenizer(MODEL)


SERVERS = {"llama.cpp": "llama_server", "mlx": "mlx_server", "vllm": "vllm_server"}
HEAVY = [pytest.param(engine, marks=pytest.mark.heavy) for engine in ("mlx", "vllm")]


@pytest.fixture(scope="module", params=["transformers", "llama.cpp", *HEAVY])
def rig(request, smol_dir):
    if request.param in SERVERS:
        server = request.getfixturevalue(SERVERS[request.param])
        yield ServedRig(server, request.param)
        return
    rig = TransformersRig(*reference(), smol_dir)
    loggers = [logging.getLogger(), logging.getLogger("transformers")]
    for logger in loggers:
        logger.addHandler(rig)
    yield rig
    for logger in loggers:
        logger.removeHandler(rig)


def typical_rank(ask, text):
    """Three quarters of the tokens rank this high under the full-precision model, or higher."""
    model, tokenizer = reference()
    prompt = tokenizer.apply_chat_template(ask.messages, add_generation_prompt=True)["input_ids"]
    answer = tokenizer.encode(text)
    with torch.inference_mode():
        logits = model(torch.tensor([prompt + answer]), logits_to_keep=len(answer) + 1).logits[0, :-1]
    return np.quantile((logits > logits.gather(1, torch.tensor(answer)[:, None])).sum(1), 0.75)


def test_each_sampling_setting_is_respected(rig):
    wild = Ask(tokens=14, temperature=2.0)
    tame = [
        replace(wild, top_k=3),
        replace(wild, top_p=0.1),
        replace(wild, min_p=0.4),
        Ask(tokens=14, temperature=0.3),
    ]
    *ranks, control = (typical_rank(wild, text) for text in rig.ask(*tame, wild))
    assert max(ranks) < 30
    assert control > 300


def test_streamed_text_is_the_same_and_is_found(rig, smol_detector):
    (whole,), (streamed,) = rig.ask(Ask()), rig.ask(Ask(stream=True))
    assert streamed == whole
    assert smol_detector.detect(streamed).marked


def test_a_mixed_batch_marks_each_row_that_asks_for_it(rig, smol_detector):
    asks = [
        Ask("Invent a myth."),
        Ask("Describe, in vivid detail and with unusual words, a market in a city that floats on the sea."),
        Ask("Invent a legend.", tokens=50, marked=False),
        Ask("Invent a recipe.", temperature=1.2, top_k=50, top_p=0.98, seed=2),
    ]
    results = smol_detector.detect_many(rig.ask(*asks))
    assert [result.verdict for result in results] == ["marked", "marked", "not_found", "marked"]


def test_constrained_output_is_valid_json_and_marked(rig, smol_detector):
    if not rig.constrains:
        pytest.skip("this server has no constrained output")
    (text,) = rig.ask(
        Ask("Tell a strange story, as JSON.", tokens=180, temperature=1.2, top_k=200, json=True)
    )
    content = json.loads(text, strict=False)
    assert list(content) == ["story"]
    assert smol_detector.detect(content["story"]).marked


def test_an_answer_does_not_depend_on_earlier_ones(rig):
    first, between, again = (rig.ask(Ask(tokens=16, seed=seed))[0] for seed in (5, 6, 5))
    assert again == first
    assert between != first


def test_greedy_decoding_is_refused(rig):
    for ask in (Ask(temperature=0), Ask(top_k=1)):
        with pytest.raises(rig.refusal, match="cannot carry a mark"):
            rig.ask(ask)


def test_no_key_is_logged(rig):
    rig.ask(Ask(tokens=3))
    logs, secret = rig.logs(), KEY.reveal()
    assert "smol" in logs
    for form in (
        secret.hex(),
        base64.b64encode(secret).decode(),
        repr(secret)[2:-1],
        str(list(secret))[1:-1],
    ):
        assert form not in logs
