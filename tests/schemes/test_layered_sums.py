"""Evidence is added up along a response's lanes and across answers, and the null holds far into its tail."""

import math

import numpy as np
import pytest
import toy
from scipy import special

from pasa.core.keys import Key
from pasa.schemes.layered import totals, windows
from pasa.schemes.layered.layout import VALUES
from pasa.schemes.layered.scheme import Layered
from pasa.schemes.layered.weights import fates, levels

MAP = toy.semantic_map()
SCHEME = Layered(MAP, common=1e-3)
KEY = Key(bytes(range(32)))
PLAIN = np.array(toy.sample_tokens(3000, seed=5))


def thinned(length, nonce, kept, scheme=SCHEME):
    """A marked response in which all but a share of the words are replaced."""
    tokens, rng = toy.sample_tokens(length, marker=scheme.marker(KEY, nonce)), np.random.default_rng(nonce)
    return np.where(rng.random(length) < kept, tokens, rng.choice(PLAIN, length))


def best_and_best_window(tokens, scheme=SCHEME):
    reading = scheme.read(tokens)
    found = totals.best_lanes(scheme, reading, KEY)
    return totals.best_sum(scheme, reading, found), found.estimates.min()


@pytest.mark.slow
@pytest.mark.parametrize("stretch", [0.92, 1, 1.08])
def test_a_long_response_is_added_up_along_its_lanes_though_its_length_has_changed(stretch):
    tokens = thinned(2048, nonce=62, kept=0.3)
    best, alone = best_and_best_window(tokens[np.arange(0, len(tokens), 1 / stretch).astype(int)])
    assert {part.column for part in best.parts} >= {62, 63, 0, 1}
    assert best.estimate < 2 * alone < 0


@pytest.mark.slow
def test_answers_in_unrelated_lanes_are_added_up_among_human_text():
    answers = [thinned(250, nonce, kept=0.45) for nonce in (40, 7, 21)]
    tokens = np.concatenate([PLAIN[:300], answers[0], answers[1], PLAIN[300:700], answers[2]])
    best, alone = best_and_best_window(tokens)
    assert {part.column for part in best.parts} >= {40, 7, 21}
    assert best.estimate < 1.5 * alone < 0


def test_copies_of_one_answer_count_once():
    best, _ = best_and_best_window(np.tile(thinned(256, nonce=7, kept=0.6), 4))
    assert [part.column for part in best.parts].count(7) == 1


@pytest.mark.parametrize("lanes", [1, 2, 3, 64])
@pytest.mark.parametrize("segment", [2, 64, 512, 4096])
@pytest.mark.parametrize("length", [20, 81, 200, 545, 600, 1500, 9000])
def test_all_tests_share_one_budget_and_no_chain_returns_to_a_lane(length, segment, lanes):
    plan = windows.plan(length, segment, lanes)
    pools = len(plan.pools) * math.exp(plan.log_pool_share)
    assert np.exp(plan.log_share).sum() + np.exp(plan.chains.log_share).sum() + pools <= 1 + 1e-9
    for members in plan.chains.members:
        steps = plan.chains.steps[members > 0]
        assert sorted(steps) == list(range(len(steps))) and len(steps) <= lanes


def test_the_choices_of_a_pool_share_one_budget():
    shares = (
        math.comb(20, size) * math.perm(8, size) * math.exp(totals.log_share_of_pool(20, size, 8))
        for size in range(2, 9)
    )
    assert 0.8 < sum(shares) <= 1


def tail_by_importance(reading, p_value_of, level, draws=4000):
    """The chance that one window in one lane gets a p-value within `level`, and its standard error.

    Keyed values are drawn with a lean toward high scores, and each draw is weighted to undo it.
    """
    counted = reading.counted(slice(None), np.array([0]), np.array([reading.length]))[0]
    classes, rng, chances = reading.classes[counted], np.random.default_rng(0), fates()[0]
    of_level = np.unique(levels(np.arange(VALUES, dtype=np.uint16)), return_index=True)[1].astype(np.uint16)
    scores = reading.weights.scores(classes, np.tile(of_level, (len(classes), 1))).astype(np.float64)
    for tilt in np.geomspace(1e-3, 1, 200):
        log_norms = special.logsumexp(tilt * scores, b=chances[chances > 0], axis=1)
        leaning = chances[chances > 0] * np.exp(tilt * scores - log_norms[:, None])
        if log_norms.sum() - tilt * (leaning * scores).sum() < math.log(level) + 2:
            break
    sums = sum(rng.choice(row, draws, p=law) for row, law in zip(scores, leaning, strict=True))
    counts = totals.class_counts(reading, np.flatnonzero(counted))
    flagged = {total: p_value_of(counts, total) <= math.log(level) for total in set(sums.tolist())}
    weights = np.exp(log_norms.sum() - tilt * sums) * [flagged[total] for total in sums.tolist()]
    return weights.mean(), weights.std() / math.sqrt(draws)


@pytest.mark.slow
@pytest.mark.parametrize("level", [1e-6, 1e-9])
@pytest.mark.parametrize("with_surrogate", [False, True])
def test_the_far_tail_is_exact(with_surrogate, level):
    """At a false-alarm rate of 1e-6, one window in one of 64 lanes is held to about 1e-8."""
    masses = np.random.default_rng(0).dirichlet(np.full(MAP.size, 0.002), 200)
    reading = SCHEME.read(PLAIN[:200], [masses] if with_surrogate else None)
    rate, error = tail_by_importance(reading, lambda *seen: totals.corrected(reading, *seen, 1, 0.0), level)
    assert 0.8 * level < rate < level + 3 * error and error < 0.06 * level


@pytest.mark.slow
def test_control_with_a_normal_tail_is_rejected():
    reading = SCHEME.read(PLAIN[:200])
    every = np.tile(np.arange(VALUES, dtype=np.uint16), (len(reading.weights.one_hot), 1))
    scores = reading.weights.scores(np.arange(len(every)), every).astype(np.float64)
    means, variances = scores.mean(axis=1), scores.var(axis=1)

    def normal(counts, total):
        return special.log_ndtr((counts @ means - total) / math.sqrt(counts @ variances))

    rate, error = tail_by_importance(reading, normal, 1e-6)
    assert rate > 1e-6 + 3 * error
