"""SIR and AWTI: training, its cache, and AWTI's entropy gate."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import toy

from pasa.bench.baselines import BASELINES, networks
from pasa.bench.baselines.measuring import MeasuringModel
from pasa.core.keys import Key
from pasa.errors import UsageError

pytestmark = pytest.mark.slow

KEY = Key(bytes(32))


@pytest.mark.parametrize("kind", ["sir", "awti"])
def test_training_lowers_the_loss(kind, resources, toy_embedder, monkeypatch):
    vectors = torch.tensor(networks._training_vectors("toy", None, tuple(resources.corpus))).flatten(0, 1)

    def loss():
        layers = networks.train(kind, 300, "toy", None, resources.corpus)
        return networks._LOSSES[kind](vectors, torch.tensor(networks.apply(layers, vectors.numpy())))

    trained = loss()
    monkeypatch.setattr(networks, "_STEPS", 0)
    assert trained < 0.97 * loss()


@pytest.mark.parametrize("name", ["sir", "awti"])
def test_the_mark_survives_edits_but_colours_follow_the_topic(name, build):
    scheme = build(name)
    tokens = np.array(toy.sample_tokens(200, marker=scheme.marker(KEY, 1)))
    edited = np.delete(tokens, np.arange(0, 200, 8))
    assert scheme.score(scheme.read(edited), KEY).log_p < np.log(1e-3)
    first, near, other = scheme._palette._colours([tokens[:40], edited[:35], toy.word_ids()[300:340]])
    assert (first == near).mean() > 0.8 > 0.7 > (first == other).mean()


def test_the_network_is_trained_once_and_again_if_damaged(resources, toy_embedder, tmp_path, monkeypatch):
    resources, train, calls = replace(resources, cache=tmp_path), networks.train, []
    monkeypatch.setattr(networks, "train", lambda *arguments: calls.append(1) or train(*arguments))

    def sample():
        with torch.inference_mode():
            return toy.sample_tokens(40, marker=BASELINES["sir"](resources).marker(KEY, 1))

    first = sample()
    assert (sample(), len(calls)) == (first, 1)
    next(tmp_path.rglob("*.safetensors")).write_bytes(b"cut short")
    assert (sample(), len(calls)) == (first, 2)


def test_an_empty_corpus_is_refused(resources):
    with pytest.raises(UsageError, match="train on human text"):
        BASELINES["sir"](replace(resources, corpus=["too short"])).prepare()


def test_awti_skips_certain_steps_after_the_opening(build, resources):
    scheme, tokens = build("awti"), toy.sample_tokens(60)
    marker = scheme.marker(KEY, 1)
    marker.choose(tokens, toy.word_ids()[:20], np.array([0.962] + [0.002] * 19))
    assert marker.evidence == 0
    marker.choose(tokens, toy.word_ids()[:20], np.full(20, 0.05))
    assert marker.evidence > 0

    masses = np.tile(resources.frequency, (60, 1))
    masses[45:57] = np.eye(1, masses.shape[1])
    assert scheme.read(np.array(tokens), [masses]).counts.sum() == 53


@pytest.mark.parametrize(("entropy", "marks"), [(2.0, True), (9.0, False)])
def test_awti_can_ask_the_surrogate_while_marking(entropy, marks, resources, toy_embedder, tiny_model):
    resources = replace(resources, surrogate=str(tiny_model))
    marker = BASELINES["awti"](resources, measure=True, entropy=entropy).marker(KEY, 1)
    marker.choose(toy.sample_tokens(60), toy.word_ids(), toy.next_word(0))
    assert (marker.evidence != 0) == marks


def test_the_measuring_cache_survives_steps_and_rewinds(resources, tiny_model):
    model, tokens = MeasuringModel(replace(resources, surrogate=str(tiny_model))), toy.sample_tokens(330)
    follower = model.follower()
    for length in (10, 11, 12, 8, 9, 329, 330):
        assert follower(tokens[:length]) == pytest.approx(model.follower()(tokens[:length]), abs=1e-4)


@pytest.mark.models
def test_sir_with_the_real_embedder(resources, tmp_path, monkeypatch):
    monkeypatch.setattr(networks, "_STEPS", 10)
    scheme = BASELINES["sir"](replace(resources, corpus=resources.corpus[:2], cache=tmp_path))
    reading = scheme.read(np.array(toy.sample_tokens(100, marker=scheme.marker(KEY, 1))))
    assert scheme.score(reading, KEY).log_p < -10 < scheme.score(reading, Key(bytes([1]) * 32)).log_p
