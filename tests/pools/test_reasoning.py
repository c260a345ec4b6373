"""Where hidden reasoning ends, every implementation starts the next lane."""

from dataclasses import replace

import numpy as np
import pytest
from pools.driver import CPU, REFERENCE, Engine, key

from pasa.core.semantic_map import SemanticMap
from pasa.schemes.layered.layout import lane_values, meaning_names
from pasa.schemes.layered.scheme import Layered

# The prompt ends with this token too, as it does when thinking is switched off. That must not count.
THINK_END, WIDTH = 0, 500
SCHEME = Layered(
    SemanticMap.of(range(WIDTH)), segment=3, common=1, opening=0, reasoning_ends=frozenset({THINK_END})
)
# The lanes of a key, and for each token the segment that it belongs to. A bar follows each THINK_END.
CASES = [(64, "00|1|112"), (64, "000|1"), (2, "0001|1"), (1, "0|0"), (2, "0|1")]


def level(previous):
    return np.where(np.arange(WIDTH) == THINK_END, -np.inf, 0).astype(np.float32)


def segments_found(backend, scheme=SCHEME):
    """Equally likely tokens win in the order of their clocks, which shows each one's lane and place."""
    engine, found = Engine(backend, scheme, level, len(CASES)), [""] * len(CASES)
    texts = [engine.open(n, n, scheme=replace(scheme, lanes=lanes)) for n, (lanes, _) in enumerate(CASES)]
    while active := [slot for slot, (_, plan) in enumerate(CASES) if len(found[slot]) < len(plan)]:
        engine.step(active)
        for slot in active:
            lanes, plan = CASES[slot]
            segment = plan[len(found[slot])]
            values = lane_values(key(slot), meaning_names(np.arange(WIDTH)), (slot + int(segment)) % lanes)
            rank = np.count_nonzero(values[1:] < values[texts[slot][-1]])
            found[slot] += segment if rank == found[slot].count(segment) else "?"
            if plan[len(found[slot]) :].startswith("|"):
                # The engine overrules the marker, as a thinking budget does.
                texts[slot][-1] = THINK_END
                found[slot] += "|"
    return found


def test_the_first_end_of_reasoning_starts_a_whole_segment_unless_that_would_reuse_a_lane(backend):
    assert segments_found(backend) == [plan for _, plan in CASES]


def test_the_reference_marker_agrees():
    assert segments_found(REFERENCE) == [plan for _, plan in CASES]


@pytest.mark.parametrize("host", [CPU, REFERENCE], ids=["cpu", "reference"])
def test_control_that_ignores_reasoning_is_rejected(host):
    assert "?" in segments_found(host, replace(SCHEME, reasoning_ends=frozenset()))[0]


@pytest.mark.parametrize("host", [CPU, REFERENCE], ids=["cpu", "reference"])
def test_reasoning_that_ends_in_the_unkeyed_opening_counts_too(host):
    engine = Engine(host, replace(SCHEME, opening=10, segment=8), level)
    text = engine.open(0, 5)
    engine.step([0])
    text[-1] = THINK_END
    engine.run([0], 10)
    order = lane_values(key(5), meaning_names(np.arange(1, WIDTH)), 6).argsort() + 1
    assert text[2:9] == order[:7].tolist()
    assert text[9] != order[7]


def test_a_drafted_end_of_reasoning_counts_only_if_it_is_accepted(backend):
    plain = _written(SCHEME, 2)
    scheme = replace(SCHEME, reasoning_ends=frozenset({THINK_END, plain[1]}))
    expected = _written(scheme, 5)
    assert expected != _written(SCHEME, 5)
    engine = Engine(backend, scheme, level)
    text = engine.open(0, 1)
    engine.step([0], lambda *_: [THINK_END])
    engine.step([0], lambda *_: expected[1:4])
    assert text == expected


def _written(scheme, length):
    engine = Engine(CPU, scheme, level)
    engine.open(0, 1)
    return engine.run([0], length)[0]
