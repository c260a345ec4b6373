"""Keyed values that are drawn after a text have the law of those that really marked one."""

import numpy as np
import pytest
import toy
from scipy import stats

from pasa.bench.layered_planting import plant
from pasa.bench.planted import PlantedKey
from pasa.bench.stored import Distribution, Trace
from pasa.core.keys import Key
from pasa.schemes.layered.scheme import Layered

# The first four words are common, and the others rare. Three segments, so that lanes change.
WORDS = toy.word_ids()[[0, 1, 2, 3, *range(400, 420)]]
CHANCES = dict(zip(WORDS.tolist(), np.random.default_rng(0).dirichlet([0.2] * 24, 24), strict=True))
SCHEME = Layered(toy.semantic_map(), lanes=16, segment=32, common=1e-3)


def write(choose):
    tokens, steps = [], []
    for _ in range(90):
        steps.append(Distribution(WORDS, CHANCES[tokens[-1] if tokens else WORDS[0]]))
        tokens.append(int(choose(tokens, *steps[-1])))
    return Trace(np.array(tokens), steps)


def log_p(trace, key):
    return SCHEME.score(SCHEME.read(trace.tokens), key).log_p


@pytest.mark.slow
def test_planted_and_really_marked_texts_score_alike():
    rng, real, planted, broken = np.random.default_rng(1), [], [], []
    for nonce in range(80):
        key = Key(rng.bytes(32))
        real.append(log_p(write(SCHEME.marker(key, nonce).choose), key))
        plain = write(lambda history, tokens, chances: rng.choice(tokens, p=chances))
        # The control halves the exposure of every clock.
        halved = Trace(plain.tokens, [Distribution(WORDS, step.probabilities / 2) for step in plain.steps])
        for trace, found in ((plain, planted), (halved, broken)):
            found.append(log_p(plain, PlantedKey([plant(SCHEME, trace, nonce, rng)], rng)))
    assert np.median(real) < -4
    assert stats.ks_2samp(real, planted).pvalue > 0.01
    assert stats.ks_2samp(real, broken).pvalue < 1e-3


def test_under_a_planted_key_the_real_marker_writes_the_same_first_steps():
    """Until a wording clock is used again, only the key decides, since every cluster here is one word."""
    scheme, rng = Layered(SCHEME.map, common=1e-3, opening=0), np.random.default_rng(2)
    for nonce in range(0, 64, 9):
        trace = write(scheme.marker(Key(rng.bytes(32)), nonce).choose)
        again = write(scheme.marker(PlantedKey([plant(scheme, trace, nonce, rng)], rng), nonce).choose)
        tokens = trace.tokens.tolist()
        first_repeat = next(place for place, token in enumerate(tokens) if token in tokens[:place])
        assert again.tokens[: first_repeat + 1].tolist() == tokens[: first_repeat + 1]
