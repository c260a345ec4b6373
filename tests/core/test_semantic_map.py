import numpy as np
import pytest

from pasa.core.arrays import draw, previous_occurrence
from pasa.core.semantic_map import SemanticMap
from pasa.errors import MarkingError, UsageError

MAP = SemanticMap.of([0, 1, 1, 2])


def test_mass_sums_frequencies():
    assert MAP.size == 3
    assert MAP.mass.tolist() == [0.25, 0.5, 0.25]


def test_padded_ids_have_a_cluster():
    assert MAP.cluster_of([1, 4, 900]).tolist() == [1, 2, 2]


def test_minus_one_does_not_index_from_the_end():
    with pytest.raises(MarkingError, match="-1"):
        MAP.cluster_of([0, -1])


@pytest.mark.parametrize(("clusters", "size"), [([0, 1], 3), ([0, -1], 2), ([], 0)])
def test_inconsistent_maps_are_refused(clusters, size):
    with pytest.raises(UsageError):
        SemanticMap(np.array(clusters, int), np.ones(size), np.zeros(size, bool))


@pytest.mark.parametrize(("uniform", "index"), [(0.0, 1), (0.24, 1), (0.25, 3), (1.0, 3)])
def test_a_draw_never_takes_a_zero_weight(uniform, index):
    assert draw(np.array([0, 1, 0, 3, 0.0]), uniform) == index


def test_previous_occurrence_compares_whole_rows():
    rows = np.array([1, 2, 1, 1, 1]), np.array([0, 0, 5, 0, 0])
    assert previous_occurrence(*rows).tolist() == [-1, -1, -1, 0, 3]
