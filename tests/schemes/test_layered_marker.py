"""Whole sequences, over many keys, must follow the model's own law."""

import itertools
import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import MarkingError, UsageError
from pasa.schemes.layered import marker as marker_module
from pasa.schemes.layered.layout import BUCKETS
from pasa.schemes.layered.scheme import Layered

# Token 0 is common. Tokens 1 and 2 share a rare cluster. Token 3 is rare, and shares token 0's bucket.
MAP = SemanticMap(np.array([0, 1, 1, BUCKETS]), np.array([0.7, 0.1, 0.1, 0.1]), np.zeros(4, bool))
TOKENS = np.arange(4)
MODEL = np.array(
    [[0.5, 0.2, 0.1, 0.2], [0.3, 0.4, 0.0, 0.3], [0.6, 0.1, 0.1, 0.2], [0.25, 0.05, 0.3, 0.4]],
)
DRAFT_MODEL = np.full((4, 4), 0.25)
LENGTH = 4


def key(number):
    return Key(number.to_bytes(32, "little"))


def step(marker, history, model=MODEL):
    return marker.choose(history, TOKENS, model[history[-1] if history else 0])


def plainly(marker, length=LENGTH):
    history = []
    while len(history) < length:
        history.append(step(marker, history))
    return history


def speculatively(marker, length=LENGTH, drafted=2):
    """Draft with another model, verify every position, and keep up to the first mismatch."""
    history = []
    while len(history) < length:
        draft = list(history)
        for _ in range(drafted):
            draft.append(step(marker, draft, DRAFT_MODEL))
        verified = [step(marker, draft[:position]) for position in range(len(history), len(draft) + 1)]
        for token, guess in itertools.zip_longest(verified, draft[len(history) :]):
            history.append(token)
            if token != guess:
                break
    return history[:length]


def past_the_undo_log(marker):
    """Run on for two steps, and come back further than the marker remembers."""
    history = plainly(marker)[:2]
    while len(history) < LENGTH:
        history.append(step(marker, history))
    return history


def fit(decode=plainly, keys=2500, **parameters):
    """The chi-square p-value of the sampled sequences against the enumerated law."""
    scheme = Layered(MAP, **{"common": 0.5, "opening": 0, **parameters})
    seen = Counter(tuple(decode(scheme.marker(key(number), number))) for number in range(keys))
    law = {
        sequence: math.prod(MODEL[a, b] for a, b in itertools.pairwise((0, *sequence)))
        for sequence in itertools.product(range(4), repeat=LENGTH)
    }
    assert all(law[sequence] > 0 for sequence in seen)
    observed, expected = np.array([seen[s] for s in law]), np.array(list(law.values())) * keys
    large = expected >= 5
    return stats.chisquare(*([*side[large], side[~large].sum()] for side in (observed, expected))).pvalue


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{}, {"segment": 2}, {"common": 0}, {"opening": 1.0, "context": 2}])
def test_sequences_follow_the_model(parameters):
    assert fit(**parameters) > 1e-3


@pytest.mark.slow
def test_sequences_follow_the_model_across_rewinds_and_lane_changes():
    assert fit(speculatively, keys=1500, segment=3) > 1e-3


@pytest.mark.slow
def test_sequences_follow_the_model_when_reasoning_ends():
    """Two lanes are just enough, so a second early move would show."""
    assert fit(segment=3, lanes=2, reasoning_ends=frozenset({0, 3})) > 1e-3


@pytest.mark.slow
def test_sequences_follow_the_model_when_state_is_lost(monkeypatch):
    monkeypatch.setattr(marker_module, "_UNDO_BYTES", 0)
    assert fit(past_the_undo_log) > 1e-3


@pytest.mark.slow
def test_control_that_reuses_a_lane_is_rejected():
    assert fit(segment=2, lanes=1) < 1e-9


@pytest.mark.slow
def test_control_that_never_runs_its_clocks_down_is_rejected(monkeypatch):
    race = marker_module.LayeredMarker._race

    def forgetful(self, segment, *rest):
        before = segment.meaning.copy()
        winners = race(self, segment, *rest)
        segment.meaning[:] = np.where(np.isinf(segment.meaning), np.inf, before)
        return winners

    monkeypatch.setattr(marker_module.LayeredMarker, "_race", forgetful)
    assert fit() < 1e-6


@pytest.mark.parametrize("reasoning_ends", [frozenset(), frozenset({2})], ids=["plain", "reasoning"])
@pytest.mark.parametrize("number", range(5))
def test_speculation_changes_neither_text_nor_evidence(number, reasoning_ends):
    scheme = Layered(MAP, common=0.5, segment=16, reasoning_ends=reasoning_ends)
    direct, drafting = (scheme.marker(key(number), number) for _ in range(2))
    text = plainly(direct, 60)
    assert speculatively(drafting, 60, drafted=7) == text
    step(drafting, text[:-1])
    assert drafting.evidence == pytest.approx(direct.evidence)


def test_answers_to_one_prompt_take_distinct_lanes(profile):
    """With no unkeyed opening, only the lane can tell two answers apart."""
    scheme = Layered(profile.map, opening=0)

    def answers(starts):
        return {tuple(toy.sample_tokens(4, marker=scheme.marker(key(1), *start))) for start in starts}

    assert len(answers((7, index) for index in range(64))) == 64
    assert len(answers((7 + 64 * turn, 0) for turn in range(64))) < 32


def test_the_opening_parts_answers_that_share_a_lane(profile):
    scheme = Layered(profile.map)
    assert len({tuple(toy.sample_tokens(12, marker=scheme.marker(key(1), 64 * n))) for n in range(32)}) >= 31


def test_a_constrained_answer_reports_no_evidence():
    marker = Layered(MAP, opening=0).marker(key(0), 0)
    for position in range(50):
        assert marker.choose([2] * position, np.array([2]), np.array([1.0])) == 2
    assert marker.evidence == 0
    step(marker, [2] * 50)
    assert marker.evidence > 0


def test_ids_past_the_map_can_be_sampled_and_negative_ones_raise():
    marker = Layered(MAP, opening=0).marker(key(0), 0)
    assert marker.choose([], np.array([1, 9]), np.array([0.0, 1.0])) == 9
    with pytest.raises(MarkingError, match="-1"):
        step(marker, [-1])


@pytest.mark.slow
@pytest.mark.parametrize("size", [14_000, 47_000])
def test_state_stays_under_a_megabyte(size):
    """The worst case, with a new context at every step, for the maps of 50,000 and 150,000 tokens."""
    scheme = Layered(SemanticMap.of(range(size)))
    tokens, probabilities, history = np.arange(size), np.full(size, 1 / size), []
    assert scheme.rare.all()  # computed once for the profile, so not part of a response's state
    tracemalloc.start()
    marker, held = scheme.marker(key(0), 0), 0
    for _ in range(530):
        history.append(marker.choose(history, tokens, probabilities))
        held = max(held, tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held < 1_000_000


@pytest.mark.parametrize("parameters", [{"lanes": 0}, {"segment": 1.5}, {"context": 4}, {"opening": 99}])
def test_useless_parameters_are_refused(parameters):
    with pytest.raises(UsageError, match=next(iter(parameters))):
        Layered(MAP, **parameters)


@given(st.lists(st.integers(0, 5), max_size=6), st.integers(1, 3))
def test_marker_and_detector_agree_on_the_context(tokens, context):
    scheme = Layered(
        SemanticMap(MAP.clusters, MAP.frequency, np.array([False, True, False, True])), context=context
    )
    ids = np.array(tokens, int)
    assert scheme.last_context(ids[-3:]).tolist() == scheme.contexts(ids)[-1].tolist()
