import numpy as np
import pytest

from pasa.core import arrays


@pytest.mark.parametrize("mixer", [arrays._MIXER, np.uint64(0)], ids=["real hash", "every hash collides"])
@pytest.mark.parametrize("count", [0, 1, 2, 64, 3000])
def test_each_row_points_to_its_last_equal(count, mixer, monkeypatch):
    monkeypatch.setattr(arrays, "_MIXER", mixer)
    rng = np.random.default_rng(count)
    columns = rng.integers(-3, 9, count), rng.integers(0, 4, count).astype(np.uint64) << 62
    expected, last = [], {}
    for index, row in enumerate(zip(*columns, strict=True)):
        expected.append(last.get(row, -1))
        last[row] = index
    assert arrays.previous_occurrence(*columns).tolist() == expected
