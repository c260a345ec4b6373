import hashlib

import numpy as np
import pytest
import toy
from scipy.stats import binom, chisquare, kstest

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import MarkingError, UsageError
from pasa.schemes.paper import Paper

KEYS = [Key(hashlib.sha256(str(number).encode()).digest()) for number in range(3000)]
SMALL = Paper(SemanticMap.of([0, 0, 1, 2, 2, 3, 3]))
# Cluster 0 overflows, and token 5 is cut.
TOKENS, CHANCES = np.array([0, 1, 2, 3, 4, 6]), np.array([0.45, 0.25, 0.1, 0.05, 0.05, 0.1])
SCHEME = Paper(toy.semantic_map("paper"))


def marked_tokens(length=200):
    return np.array(toy.sample_tokens(length, 0, SCHEME.marker(KEYS[0], 0)))


def true_masses(tokens):
    clusters = SCHEME.map.clusters[toy.word_ids()]
    return [np.array([np.bincount(clusters, toy.next_word(int(last)), 4) for last in [0, *tokens[:-1]]])]


def fit(keys):
    chosen = [SMALL.marker(key, nonce).choose([0, 2, 3], TOKENS, CHANCES) for nonce, key in enumerate(keys)]
    counts = np.bincount(chosen, minlength=7)
    assert counts[5] == 0
    return chisquare(counts[TOKENS], CHANCES * len(keys)).pvalue


def test_over_keys_tokens_follow_the_model_and_under_one_key_they_do_not():
    assert fit(KEYS) > 0.01
    assert fit(KEYS[:1] * 300) < 1e-9


def test_the_marker_is_frozen():
    marker, history = SMALL.marker(KEYS[0], 7), []
    for _ in range(32):
        history.append(marker.choose(history, TOKENS, CHANCES))
    assert "".join(map(str, history)) == "13041304041403031414041313040414"


def test_the_first_three_tokens_do_not_depend_on_the_key():
    starts = {tuple(toy.sample_tokens(6, 0, SCHEME.marker(key, 0))) for key in KEYS[:10]}
    assert len({start[:3] for start in starts}) == 1
    assert len({start[3] for start in starts}) > 1


def test_with_the_true_model_every_step_hits_unless_it_overflowed():
    tokens = marked_tokens()
    reading = SCHEME.read(tokens, true_masses(tokens))
    score = SCHEME.score(reading, KEYS[0])
    uniforms = np.stack([SCHEME.uniforms(KEYS[0], context) for context in reading.contexts])
    with np.errstate(divide="ignore"):
        gumbel = np.log(reading.auxiliary) - np.log(-np.log(uniforms[reading.context_index]))
    assert score.hits.tolist() == [False] * 3 + (gumbel.argmax(1) != 4).tolist()
    assert score.statistic == pytest.approx(score.hits[3:].mean())
    assert score.statistic > 0.9


def test_the_mark_is_found_under_its_own_key_only():
    scheme, masses = Paper(SemanticMap.of(range(4))), np.random.default_rng(0).dirichlet([1.0] * 4, 300)
    marker, history = scheme.marker(KEYS[0], 0), []
    for mass in masses:
        history.append(marker.choose(history, np.arange(4), mass))
    with_model, model_free = (scheme.read(np.array(history), given) for given in ([masses], None))
    assert scheme.score(with_model, KEYS[0]).log_p < scheme.score(model_free, KEYS[0]).log_p < np.log(1e-6)
    assert scheme.score(with_model, KEYS[1]).log_p > np.log(0.01)


def test_a_cycle_of_clusters_adds_hits_but_no_evidence():
    marker, history, evidence = SMALL.marker(KEYS[0], 0), [], []
    for _ in range(400):
        history.append(marker.choose(history, np.array([0, 2, 3, 5]), np.full(4, 0.25)))
        evidence.append(marker.evidence)
    score = SMALL.score(SMALL.read(np.array(history)), KEYS[0])
    assert evidence[-1] == evidence[70] > 0
    assert score.hits.sum() > 200
    assert score.log_p > np.log(1e-4)


@pytest.mark.parametrize("text", ["plain", "repeated", "short", "wrong surrogate"])
def test_the_p_value_is_uniform_over_keys(text):
    tokens = np.array(toy.sample_tokens(120))
    tokens = {"repeated": np.tile(tokens[:9], 50), "short": tokens[:4]}.get(text, tokens)
    masses = [np.random.default_rng(0).dirichlet([0.3] * 4, 120)] if text == "wrong surrogate" else None
    reading = SCHEME.read(tokens, masses)
    scores = [SCHEME.score(reading, key) for key in KEYS[:400]]
    assert kstest(np.exp([score.log_p for score in scores]), "uniform").pvalue > 0.005
    if text == "repeated":
        hits = np.array([score.hits.sum() for score in scores])
        binomial = binom.sf(hits - 1, len(tokens) - 3, hits.mean() / (len(tokens) - 3))
        assert (binomial <= 0.01).mean() > 0.1


@pytest.mark.parametrize("length", [0, 1, 3])
def test_text_with_no_scored_token_has_a_p_value_of_one(length):
    assert SCHEME.score(SCHEME.read(marked_tokens(5)[:length]), KEYS[0]).log_p == 0


def test_a_rewound_step_repeats_itself_and_takes_back_its_evidence():
    marker = SCHEME.marker(KEYS[0], 0)
    history = toy.sample_tokens(40, 0, marker)
    assert marker.choose(history[:9], toy.word_ids(), toy.next_word(history[8])) == history[9]
    fresh = SCHEME.marker(KEYS[0], 0)
    toy.sample_tokens(10, 0, fresh)
    assert marker.evidence == pytest.approx(fresh.evidence)
    assert fresh.evidence > 1


def test_a_forced_text_carries_no_evidence():
    marker = SMALL.marker(KEYS[0], 0)
    assert {marker.choose([2] * length, TOKENS[2:3], np.ones(1)) for length in range(50)} == {2}
    assert marker.evidence == 0


def test_an_invalid_id_in_the_history_raises():
    with pytest.raises(MarkingError):
        SMALL.marker(KEYS[0], 0).choose([0, 1, -1], TOKENS, CHANCES)


@pytest.mark.parametrize(
    "parameters",
    [{"alpha": value} for value in (0, 1, 0.001, float("nan"), "0.4")]
    + [{"window": w} for w in (0, 2.5, 99)],
)
def test_useless_parameters_are_refused(parameters):
    with pytest.raises(UsageError):
        Paper(SMALL.map, **parameters)
