"""TextSeal and ConcordMark: what is their own, beyond what holds for every baseline."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import toy
from scipy import stats

from pasa.bench.baselines import BASELINES, concordmark, noise
from pasa.bench.baselines.predictions import NamedMasses, Predictions
from pasa.core.keys import Key

KEYS = [Key(number.to_bytes(32, "little")) for number in range(600)]
A, B, C, COMMA = 300, 301, 302, 11


@pytest.mark.parametrize(
    ("classes", "context"),
    [
        ([A], [0, A]),
        ([A, B, A], [1, A]),
        ([COMMA], [0, COMMA]),
        ([A, COMMA, B, COMMA], [0, B, COMMA]),
        ([B, A, B, A, B, A, C, A], [3, A]),
        ([B, A, B, A, B, A, C, A, C, A], [1, C, A]),
        ([A] * 10, [6, A, A, A, A]),
    ],
)
def test_a_context_is_the_shortest_with_under_four_uses(classes, context):
    assert concordmark.next_context(np.array(classes), 4).tolist() == context


def test_no_context_recurs_and_synonyms_share_theirs(resources):
    lexicon = np.arange(len(resources.frequency))
    lexicon[C] = B
    scheme = BASELINES["concordmark"](replace(resources, lexicon=lambda: lexicon))
    tokens = np.random.default_rng(0).choice([A, B, COMMA], 400)
    names = scheme.read(tokens).names
    assert len(np.unique(names, axis=0)) == 399
    assert (scheme.read(np.where(tokens == B, C, tokens)).names == names).all()


@pytest.mark.parametrize(("candidates", "unmarked"), [(2, 21), (64, 4), (1, 24)])
def test_the_prelude_ends_at_14_nats_or_24_tokens(candidates, unmarked, build):
    scheme, tokens, keyed = build("concordmark", prelude=14), np.arange(A, A + candidates), []
    marker = scheme.marker(KEYS[0], 0)
    marker._rule = lambda step: keyed.append(scheme.race_name(step) is not None) or step.unmarked()
    for length in range(30):
        marker.choose([A] * length, tokens, np.full(candidates, 1 / candidates))
    assert keyed == [False] * unmarked + [True] * (30 - unmarked)


def test_race_scores_are_exponential_for_any_rivals_but_the_tokens_own_value():
    uniforms = np.random.default_rng(0).random((4000, 1, 4))
    for ratios in ([0, 0, 0], [0.01, 0.5, 0], [3, 2, 1]):
        scores = concordmark.race_scores(uniforms, np.array([ratios]))
        assert stats.kstest(scores[:, 0], "expon").pvalue > 1e-3
    uniforms[..., 1] = uniforms[..., 0]
    scores = concordmark.race_scores(uniforms, np.array([[1.5, 0, 0]]))
    assert stats.kstest(scores[:, 0], "expon").pvalue < 1e-6


@pytest.mark.parametrize("name", ["textseal", "concordmark"])
@pytest.mark.parametrize("broken", [False, True])
def test_a_whole_response_has_the_models_law(name, broken, build, monkeypatch):
    """Two tokens, so that contexts recur. The control uses a context's values again."""
    if broken:
        monkeypatch.setattr(noise, "repeats_context", lambda *_: False)
        monkeypatch.setattr(concordmark, "next_context", lambda classes, widest: classes[-1:])
    scheme = build(name, **({"context": 1} if name == "textseal" else {}))
    tokens, chances = np.array([A, B]), np.array([0.6, 0.4])
    counts = dict.fromkeys(itertools.product([A, B], repeat=4), 0)
    for nonce, key in enumerate(KEYS):
        marker, history = scheme.marker(key, nonce), []
        for _ in range(4):
            history.append(marker.choose(history, tokens, chances))
        counts[tuple(history)] += 1
    expected = [len(KEYS) * math.prod(chances[token - A] for token in text) for text in counts]
    assert (stats.chisquare(list(counts.values()), expected).pvalue > 1e-3) != broken


def test_the_second_key_takes_its_share_of_steps(build):
    scheme, history = build("textseal", second=0.25), [A, B, C]
    chosen = [
        scheme.marker(KEYS[1], nonce).choose(history, toy.word_ids(), toy.next_word(0))
        for nonce in range(400)
    ]
    assert sorted(np.unique(chosen, return_counts=True)[1]) == pytest.approx([100, 300], abs=30)


def test_textseal_weighs_a_position_by_its_entropy(build):
    masses = np.array([[1, 0, 0, 0], [0.25] * 4, [0.8, 0.2, 0, 0]])
    assert build("textseal").read(np.array([0, 1, 2]), [masses]).levels.tolist() == [0, 9, 3]


def test_predictions_are_kept_under_the_name_of_their_masses(tmp_path):
    text, blocks = np.array([2, 7]), [np.array([[0.1, 0.6, 0.3]]), np.array([[0.5, 0.2, 0.3]])]
    for masses in (blocks, NamedMasses(iter(blocks), tmp_path, "a"), NamedMasses(iter(()), tmp_path, "a")):
        found = Predictions.of(text, masses)
        assert found.own_chance.tolist() == [0.3, 0]
        assert found.entropy == pytest.approx(stats.entropy(np.vstack(blocks), axis=1))
        assert found.tokens[:, :3].tolist() == [[1, 2, 0], [0, 2, 1]]
        assert found.chances[:, :4].tolist() == [[0.6, 0.3, 0.1, 0], [0.5, 0.3, 0.2, 0]]
    assert Predictions.of(text, NamedMasses(iter(blocks[::-1]), tmp_path, "b")).tokens[0, 0] == 0
