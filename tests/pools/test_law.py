"""Over many keys, whole sequences follow the model, and carry as strong a mark as the reference's."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import toy
from pools.driver import CPU, Engine, key, toy_model
from scipy import stats

from pasa.core.semantic_map import SemanticMap
from pasa.kernels import Cut, cpu, noise
from pasa.schemes.layered.layout import BUCKETS
from pasa.schemes.layered.scheme import Layered

# Token 0 is common. Tokens 1 and 2 share a rare cluster. Token 3 is rare, and shares token 0's bucket.
MAP = SemanticMap(np.array([0, 1, 1, BUCKETS]), np.array([0.7, 0.1, 0.1, 0.1]), np.zeros(4, bool))
MODEL = np.array([[0.5, 0.2, 0.1, 0.2], [0.3, 0.4, 0.0, 0.3], [0.6, 0.1, 0.1, 0.2], [0.25, 0.05, 0.3, 0.4]])
with np.errstate(divide="ignore"):
    LOGITS = np.log(MODEL).astype(np.float32)
LENGTH, KEYS = 4, 2500


def fit(backend, model=MODEL, cut=None, drafts=0, **parameters):
    """The chi-square p-value of the sampled sequences against the law that `model` gives them."""
    scheme = Layered(MAP, **{"common": 0.5, "opening": 0, "segment": 8, **parameters})
    engine, guesser = Engine(backend, scheme, LOGITS.__getitem__, KEYS), np.random.default_rng(0)
    for slot in range(KEYS):
        engine.open(slot, slot, cut=cut or Cut())
    texts = engine.run(range(KEYS), LENGTH, drafter=lambda *_: guesser.integers(4, size=drafts).tolist())
    seen = Counter(map(tuple, texts))
    law = {
        sequence: math.prod(model[a, b] for a, b in itertools.pairwise((0, *sequence)))
        for sequence in itertools.product(range(4), repeat=LENGTH)
    }
    if not all(law[sequence] > 0 for sequence in seen):
        return 0.0
    observed, expected = np.array([seen[s] for s in law]), np.array(list(law.values())) * KEYS
    large = expected >= 5
    return stats.chisquare(*([*side[large], side[~large].sum()] for side in (observed, expected))).pvalue


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"segment": 2},
        {"common": 0},
        {"opening": 1.0, "context": 2},
        {"drafts": 2, "segment": 3},
        # Two lanes are just enough, so a second early move, or one from the last lane, would show.
        {"drafts": 2, "segment": 3, "lanes": 2, "reasoning_ends": frozenset({0, 3})},
    ],
    ids=str,
)
def test_sequences_follow_the_model(quick_backend, settings):
    assert fit(quick_backend, **settings) > 1e-3


@pytest.mark.slow
def test_sequences_follow_the_cut_model(quick_backend):
    sharper = np.where(0.3 * MODEL.max(1, keepdims=True) <= MODEL, MODEL**2, 0)
    sharper /= sharper.sum(1, keepdims=True)
    assert fit(quick_backend, sharper, Cut(temperature=0.5, min_p=0.09)) > 1e-3
    assert fit(quick_backend, sharper, Cut(temperature=0.7, min_p=0.3 ** (1 / 0.7))) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("drafts", [0, 2])
def test_control_that_reuses_a_lane_is_rejected(quick_backend, drafts):
    assert fit(quick_backend, segment=2, lanes=1, drafts=drafts) < 1e-9


@pytest.mark.slow
def test_control_that_never_runs_its_clocks_down_is_rejected(monkeypatch):
    choose = cpu.CpuPool._choose

    def forgetful(pool, turns):
        begun = all(pool._progress[turn.slot].steps for turn in turns)
        before = pool._meaning.copy()
        tokens = choose(pool, turns)
        if begun:
            pool._meaning[:] = np.where(np.isinf(pool._meaning), np.inf, before)
        return tokens

    monkeypatch.setattr(cpu.CpuPool, "_choose", forgetful)
    assert fit(CPU) < 1e-3


def test_rounding_keeps_the_mass_of_a_tail_that_is_too_thin_for_one_part():
    """Rounding down, the control, would lose all of it."""
    tokens = np.arange(20_000)
    probabilities = (np.random.default_rng(0).random(len(tokens)) * 0.2 / noise.PARTS).astype(np.float32)
    offsets = noise.draw(np.arange(400, dtype=np.uint64), noise.ROUNDING).astype(np.uint32)
    rates = np.stack([noise.whole_rates(probabilities, tokens, offset) for offset in offsets])
    for part in (probabilities < 0.1 / noise.PARTS, probabilities >= 0.1 / noise.PARTS):
        assert rates[:, part].sum(1).mean() == pytest.approx(
            probabilities[part].sum() * noise.PARTS, rel=0.01
        )
    assert np.floor(probabilities * noise.PARTS).sum() == 0


def test_the_noise_is_splitmix64():
    """The generator's first three outputs from the seed 1234567."""
    outputs = noise.draw(np.array([1234567], np.uint64), np.arange(1, 4))
    assert outputs.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.slow
def test_the_mark_is_as_strong_as_the_reference_markers(quick_backend):
    """The control is read under another key."""
    scheme, count = Layered(toy.semantic_map(), segment=64), 48
    engine = Engine(quick_backend, scheme, toy_model(), count)
    for slot in range(count):
        engine.open(slot, slot)
    ours = engine.run(range(count), 100)
    markers = [scheme.marker(key(number), number) for number in range(count)]
    reference = [toy.sample_tokens(100, marker=marker) for marker in markers]

    def strengths(texts, shift=0):
        return [-scheme.score(scheme.read(np.array(t)), key(n + shift)).log_p for n, t in enumerate(texts)]

    assert stats.ttest_ind(strengths(ours), strengths(reference)).pvalue > 0.01
    assert np.mean(strengths(ours)) == pytest.approx(np.mean(strengths(reference)), rel=0.06)
    assert stats.ttest_ind(strengths(ours, 1), strengths(reference)).pvalue < 1e-20
    expected = np.mean([marker.evidence for marker in markers])
    assert float(engine.pool.evidence().mean()) == pytest.approx(expected, rel=0.03)
