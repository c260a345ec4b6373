import numpy as np
import pytest

from pasa.errors import UsageError
from pasa.profiles import clustering


def blobs(sizes, spread):
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    vectors = rng.normal(size=(len(sizes), 16))[truth] + spread * rng.normal(size=(len(truth), 16))
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32), truth


def test_plain_clusters_follow_the_geometry_and_balanced_ones_even_out_the_mass():
    vectors, truth = blobs([600, 200, 100, 100], 0.3)
    frequency = np.full(1000, 1e-3)
    plain = clustering.coarse(vectors, frequency, 4, balanced=False)
    assert len(set(zip(plain, truth, strict=True))) == 4
    balanced = clustering.coarse(vectors, frequency, 4, balanced=True)
    assert np.bincount(balanced, frequency) == pytest.approx([0.25] * 4, abs=0.02)


def test_unknown_forms_are_spread_over_coarse_clusters():
    vectors, _ = blobs([50] * 4, 0.3)
    vectors[:40] = 0
    assert np.bincount(clustering.coarse(vectors, np.ones(200), 4, True)[:40]).tolist() == [10] * 4


def test_more_clusters_than_known_forms_are_refused():
    with pytest.raises(UsageError, match="fewer clusters"):
        clustering.coarse(blobs([3], 1)[0], np.ones(3), 4, True)


def test_fine_clusters_merge_neighbours_but_no_unknown_form_excluded_form_or_crowd():
    vectors, truth = blobs([3] * 60 + [40], 0.01)
    vectors[:6], vectors[180:] = 0, vectors[180]
    labels = clustering.fine(vectors, ~np.isin(truth, [2, 3]), None)
    sizes = np.bincount(labels)[labels]
    assert (sizes[:12] == 1).all()
    assert (sizes[180:] == 1).all()
    trios = labels[12:180].reshape(-1, 3)
    assert (trios == trios[:, :1]).all(axis=1).mean() > 0.6
