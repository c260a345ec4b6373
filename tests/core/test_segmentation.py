import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pasa.core.segmentation import chance_marked


@given(st.lists(st.floats(-6, 6), min_size=1, max_size=7), st.floats(1e-4, 0.4), st.floats(1e-3, 2))
def test_chances_are_those_of_every_path_added_up(evidence, switch, last):
    paths = np.array(list(itertools.product([0, 1], repeat=len(evidence))))
    steps = np.where(np.diff(paths), switch, 1 - switch).prod(axis=1)
    weights = steps * np.exp(paths @ evidence) * 0.3 ** paths[:, 0] * last ** paths[:, -1]
    assert chance_marked(np.array(evidence), switch, 0.3, last) == pytest.approx(
        weights @ paths / weights.sum()
    )


def test_overwhelming_evidence_does_not_overflow():
    chances = chance_marked(np.repeat([1e4, -1e4], 1000), 1e-3, 1, 1)
    assert chances.round(6).tolist() == [1] * 1000 + [0] * 1000
