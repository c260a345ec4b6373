"""The null holds for any text, and marked passages are found where they are."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.schemes.layered import passages, totals
from pasa.schemes.layered.layout import lane_values
from pasa.schemes.layered.scheme import Layered

MAP = toy.semantic_map()
SCHEME = Layered(MAP, common=1e-3)
KEY = Key(bytes(range(32)))
FOUND = math.log(1e-4)
PLAIN = toy.sample_tokens(2000, seed=5)
TEXTS = {
    "short": PLAIN[:40],
    "long": PLAIN[:700],
    "a sentence fifty times": PLAIN[:12] * 50,
    "a segment three times, which chains and pools both see": PLAIN[:512] * 3,
    "a table": [token for row in range(60) for token in (PLAIN[0], PLAIN[row % 7], PLAIN[1], PLAIN[row])],
}


def marked(length, nonce=3):
    return toy.sample_tokens(length, marker=SCHEME.marker(KEY, nonce))


def score(tokens, key=KEY, **options):
    return SCHEME.score(SCHEME.read(np.array(tokens)), key, **options)


def null_p_values(scheme, reading, keys=600):
    return np.exp([scheme.score(reading, Key(n.to_bytes(32, "big"))).log_p for n in range(keys)])


def is_valid(p_values):
    return all(
        stats.binomtest(int((p_values <= level).sum()), len(p_values), level, "greater").pvalue > 1e-3
        for level in (0.01, 0.1, 0.5)
    )


def model_masses(tokens):
    masses = np.zeros((len(tokens), MAP.size))
    masses[:, MAP.cluster_of(toy.word_ids())] = [toy.next_word(token) for token in [0, *tokens[:-1]]]
    return masses


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [1, 64])
@pytest.mark.parametrize("text", TEXTS)
def test_null_p_values_are_valid(text, lanes):
    scheme = Layered(MAP, common=1e-3, lanes=lanes)
    assert is_valid(null_p_values(scheme, scheme.read(np.array(TEXTS[text]))))


@pytest.mark.slow
@pytest.mark.parametrize("right", [True, False])
def test_null_p_values_are_valid_with_any_surrogate(right):
    wrong = np.random.default_rng(0).dirichlet(np.full(MAP.size, 0.005), 150)
    masses = model_masses(PLAIN[:150]) if right else wrong
    assert is_valid(null_p_values(SCHEME, SCHEME.read(np.array(PLAIN[:150]), [masses])))


@pytest.mark.parametrize("lanes", [1, 64])
def test_one_window_wastes_none_of_its_budget(lanes):
    scheme = Layered(MAP, common=1e-3, lanes=lanes)
    p_values = null_p_values(scheme, scheme.read(np.array(PLAIN[:60])))
    assert stats.binomtest(int((p_values <= 0.2).sum()), len(p_values), 0.2).pvalue > 1e-3


def test_control_that_scores_repeats_is_rejected():
    reading = SCHEME.read(np.array(TEXTS["a sentence fifty times"]))
    repeats_count = dataclasses.replace(reading, after=np.full_like(reading.after, -1))
    assert not is_valid(null_p_values(SCHEME, repeats_count, keys=200))


@pytest.mark.slow
def test_control_that_pools_windows_of_one_lane_is_rejected():
    reading, p_values = SCHEME.read(np.array(PLAIN[:256] * 8)), []
    for key in (Key(n.to_bytes(32, "big")) for n in range(60)):
        found = totals.best_lanes(SCHEME, reading, key)
        same = found.windows.pools[-1]
        share = found.windows.log_pool_share + totals.log_share_of_pool(len(same), len(same), SCHEME.lanes)
        p_values.append(
            totals.corrected(reading, found.counts[same].sum(0), found.totals[same].sum(), 1, share)
        )
    assert not is_valid(np.exp(p_values))


def test_control_that_ignores_the_lanes_is_rejected(monkeypatch):
    monkeypatch.setattr(totals, "log_best_of", lambda log_p, tries: log_p)
    assert not is_valid(null_p_values(SCHEME, SCHEME.read(np.array(TEXTS["short"])), keys=200))


@given(st.lists(st.integers(0, 4), min_size=30, max_size=60), st.integers(0, 29), st.booleans())
def test_no_window_counts_a_clock_twice(tokens, start, with_surrogate):
    """One common cluster and three rare ones share a bucket. Two more are likely, and never used."""
    clusters, frequency = np.array([0, 256, 512, 768, 1, 2]), np.array([0.4, 0.1, 0.1, 0.1, 0.3, 0.3])
    scheme = Layered(SemanticMap(clusters, frequency, np.zeros(6, bool)), common=0.2, segment=8)
    masses = np.zeros((len(tokens), scheme.map.size))
    masses[:, [*clusters, 3]] = 1 / 7
    reading = scheme.read(np.array(tokens), [masses] if with_surrogate else None)
    names = reading.names[reading.counted(slice(None), np.array([start]), np.array([len(tokens)]))[0]]
    assert len(np.unique(names, axis=0)) == len(names)


def test_clocks_that_lost_are_large_under_the_mark_alone():
    tokens = marked(500, nonce=0)
    reading = SCHEME.read(np.array(tokens), [model_masses(tokens)])
    earliest = reading.weights.scores(reading.classes, np.zeros((len(reading.classes), 1), np.uint16))[:, 0]
    losers = reading.names[earliest < 0]
    marking, other = (lane_values(KEY, losers, lane) / 2**16 for lane in (0, 1))
    assert stats.ttest_1samp(marking, 0.5, alternative="greater").pvalue < 1e-3
    assert stats.ttest_1samp(other, 0.5, alternative="greater").pvalue > 1e-2


def test_a_surrogate_adds_power_however_its_rows_are_split():
    tokens = marked(300)
    masses = model_masses(tokens)
    whole, split = (SCHEME.read(np.array(tokens), np.array_split(masses, parts)) for parts in (1, 7))
    assert whole.classes.tolist() == split.classes.tolist()
    assert SCHEME.score(whole, KEY).log_p < score(tokens).log_p < FOUND


def test_a_passage_is_located_in_a_long_text():
    result = score(PLAIN[:1100] + marked(150) + PLAIN[1100:], detail=True)
    [passage] = result.passages
    assert (passage.start, passage.end) == pytest.approx((1100, 1250), abs=15)
    assert passage.log_p < FOUND
    assert result.evidence[1100:1250].sum() > 50
    assert result.match == "verbatim"


def test_a_span_does_not_run_on_over_a_closing_paragraph():
    """Its words recur, so they lose almost nothing: the span must stop for want of gain."""
    [passage] = score(marked(150) + PLAIN[:4] * 10, detail=True).passages
    assert (passage.start, passage.end) == (0, pytest.approx(150, abs=8))


def test_an_answer_is_one_passage_across_its_lanes_however_short_the_last():
    [passage] = score(marked(550), detail=True).passages
    assert (passage.start, passage.end) == (0, 550)


def test_every_copy_of_a_passage_is_located():
    answer = marked(150)
    found = score(answer + PLAIN[:150] + answer + PLAIN[150:300] + answer, detail=True).passages
    edges = [edge for passage in found for edge in (passage.start, passage.end)]
    assert edges == pytest.approx([0, 150, 300, 450, 600, 750], abs=16)


def test_the_sure_part_does_not_reach_over_a_doubtful_stretch():
    chance = np.repeat([0.6, 0.999, 0.7, 0.999, 0.7, 0.999, 0.95], [5, 30, 40, 30, 3, 30, 5])
    assert passages._sure(range(2, 143), chance) == range(75, 138)


def test_a_weak_passage_does_not_borrow_the_strength_of_a_strong_one():
    tokens = marked(240)
    strong, weak = score(tokens[:200] + PLAIN[:200] + tokens[200:], detail=True).passages
    assert strong.log_p < 3 * weak.log_p < 0


@pytest.mark.parametrize("cells", [1, 2, 3, 10, 300])
def test_the_stretches_of_a_text_share_one_budget(cells):
    stretches = itertools.combinations(range(cells + 1), 2)
    assert 0.5 < sum(passages.stretch_share(first, past, cells) for first, past in stretches) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [True, False])
def test_a_passages_own_p_value_allows_for_the_choice_of_its_edges(corrected, monkeypatch):
    if not corrected:
        monkeypatch.setattr(passages, "stretch_share", lambda *_: 1.0)
    reading, p_values = SCHEME.read(np.array(PLAIN[:300])), []
    for key in (Key(n.to_bytes(32, "big")) for n in range(100)):
        # As if the text were overwhelmingly marked elsewhere, so that its own p-value sets no floor.
        found = totals.best_lanes(SCHEME, reading, key)
        located = passages.locate(
            SCHEME, reading, key, found, totals.best_sum(SCHEME, reading, found), -math.inf
        )
        p_values.append(math.exp(min(passage.log_p for passage in located.passages)))
    assert is_valid(np.array(p_values)) == corrected


def test_the_end_of_a_long_answer_is_found_alone():
    tokens = marked(1300)
    assert score(tokens[-100:]).log_p < FOUND
    assert score(tokens[412:512]).log_p < FOUND
    assert score(tokens, Key(bytes(32))).log_p > math.log(0.01)


def test_reordered_words_match_only_in_vocabulary():
    result = score(np.random.default_rng(0).permutation(marked(300)), detail=True)
    assert result.log_p < FOUND
    assert result.match == "vocabulary"


def test_no_tokens_give_no_evidence():
    assert SCHEME.score(SCHEME.read(np.array([], int)), KEY).log_p == 0
