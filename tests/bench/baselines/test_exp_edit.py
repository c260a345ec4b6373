import math

import numpy as np
import pytest
import toy

from pasa.bench.baselines.kernels import best_alignments
from pasa.core.keys import Key

KEY = Key(bytes(32))


def by_definition(gains):
    length, rows = gains.shape
    best = 0.0
    for shift in range(rows):
        table = np.zeros((length + 1, length + 1))
        for i, j in np.ndindex(length, length):
            matched = table[i, j] + gains[i, (shift + j) % rows]
            table[i + 1, j + 1] = max(matched, table[i, j + 1], table[i + 1, j])
        best = max(best, table[-1, -1])
    return best


@pytest.mark.parametrize("rows", [7, 128, 150])
def test_the_alignment_matches_its_definition_at_every_length(rows):
    gains = np.random.default_rng(rows).standard_exponential((7, rows), np.float32)
    assert best_alignments(gains) == pytest.approx([by_definition(gains[:k]) for k in range(8)], rel=1e-5)


def test_insertions_and_deletions_leave_the_p_value_at_its_floor(build):
    scheme = build("exp-edit")
    tokens = np.array(toy.sample_tokens(60, marker=scheme.marker(KEY, 5)))
    edited = np.insert(np.delete(tokens, np.arange(0, 60, 6)), np.arange(0, 50, 5), toy.sample_tokens(10))
    assert scheme.score(scheme.read(edited), KEY).log_p == pytest.approx(math.log(1 / 1000))


def test_a_long_text_pays_for_each_window(build):
    scheme = build("exp-edit")
    tokens = toy.sample_tokens(96) + toy.sample_tokens(64, marker=scheme.marker(KEY, 5))
    assert scheme.score(scheme.read(np.array(tokens)), KEY).log_p == pytest.approx(math.log(4 / 1000))
