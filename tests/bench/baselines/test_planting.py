"""A planted key gives a detector what the key that really marked a text would give it."""

import numpy as np
import pytest
import toy
from scipy import stats

from pasa.bench.baselines import noise
from pasa.bench.planted import Planted, PlantedKey
from pasa.bench.stored import Distribution, Trace
from pasa.core.keys import Key

TEXTS, LENGTH = 60, 40
# Few and uneven candidates, as in chat, so that losers and repeated contexts both matter.
WORDS = toy.word_ids()[:12]
CHANCES = dict(zip(WORDS.tolist(), np.random.default_rng(0).dirichlet([0.3] * 12, 12), strict=True))


def write(choose):
    tokens, steps = [], []
    for _ in range(LENGTH):
        steps.append(Distribution(WORDS, CHANCES[tokens[-1] if tokens else WORDS[0]]))
        tokens.append(int(choose(tokens, *steps[-1])))
    return Trace(np.array(tokens), steps)


def log_p(scheme, trace, key):
    masses = np.zeros((LENGTH, WORDS.max() + 1))
    masses[:, WORDS] = [step.probabilities for step in trace.steps]
    return scheme.score(scheme.read(trace.tokens, [masses]), key).log_p


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("gumbel", {}), ("gumbel-weighted", {}), ("textseal", {"second": 0.3}), ("concordmark", {"prelude": 6})],
)
def test_planted_and_really_marked_texts_score_alike(name, options, build):
    scheme, rng = build(name, **options), np.random.default_rng(1)
    real, planted, broken = [], [], []
    for nonce in range(TEXTS):
        key = Key(rng.bytes(32))
        real.append(log_p(scheme, write(scheme.marker(key, nonce).choose), key))
        plain = write(lambda history, tokens, chances: rng.choice(tokens, p=chances))
        # The control halves the exposure of every clock.
        halved = Trace(plain.tokens, [Distribution(WORDS, step.probabilities / 2) for step in plain.steps])
        for trace, found in ((plain, planted), (halved, broken)):
            found.append(log_p(scheme, plain, PlantedKey(scheme.plant(trace, nonce, rng, 1), rng)))
    assert np.median(real) < -4
    assert stats.ks_2samp(real, planted).pvalue > 0.01
    assert stats.ks_2samp(real, broken).pvalue < 1e-3


@pytest.mark.parametrize("name", ["gumbel", "textseal", "concordmark"])
def test_under_a_planted_key_the_real_marker_writes_the_same_text(name, build):
    scheme, rng = build(name), np.random.default_rng(2)
    trace = write(scheme.marker(Key(bytes(32)), 5).choose)
    for draw in scheme.plant(trace, 5, rng, 3):
        assert (
            write(scheme.marker(PlantedKey([draw], rng), 5).choose).tokens.tolist() == trace.tokens.tolist()
        )
    assert write(scheme.marker(Key(rng.bytes(32)), 5).choose).tokens.tolist() != trace.tokens.tolist()


def test_a_key_is_random_but_for_what_is_planted_and_the_first_part_holds():
    words = np.arange(12, dtype=np.uint32).reshape(3, 4)
    first = Planted("a", words[:1], np.array([7]), np.array([1], np.uint16))
    second = Planted("a", words[[0, 0, 1]], np.array([7, 0, 3]), np.array([2, 3, 4], np.uint16))
    key = PlantedKey([first, second], np.random.default_rng(0))
    expected = Key(key.reveal()).blocks("a", words).copy()
    expected[0, 7], expected[0, 0], expected[1, 3] = 1, 3, 4
    assert key.blocks("a", words[None]).tolist() == [expected.tolist()]
    assert key.blocks("b", words).tolist() == Key(key.reveal()).blocks("b", words).tolist()


def test_planted_values_are_read_back():
    names, tokens = noise.names_before(np.arange(4), 1), np.array([0, 5, 6, 999])
    values = np.array([0.0, 1e-6, 0.5, 1.0])
    key = PlantedKey([noise.planted("a", names, tokens, values)], np.random.default_rng(0))
    assert noise.uniforms(noise.keyed_words(key, "a", names, tokens)) == pytest.approx(values, abs=1e-9)
