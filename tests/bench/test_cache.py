import pytest

from pasa.bench.cache import Busy, Cache, Unavailable


def test_a_stage_is_computed_once_for_each_input(tmp_path):
    assert Cache(tmp_path).get("score", {"a": 1, "b": 2}, lambda: [1]) == [1]
    assert Cache(tmp_path).get("score", {"b": 2, "a": 1}, lambda: [2]) == [1]
    assert Cache(tmp_path).get("score", {"a": 1, "b": 3}, lambda: [3]) == [3]


def test_a_damaged_entry_is_computed_again(tmp_path):
    Cache(tmp_path).get("score", 0, lambda: [1])
    next(tmp_path.glob("score/*.json")).write_text("[1")
    assert Cache(tmp_path).get("score", 0, lambda: [2]) == [2]


def test_redo_computes_only_its_stage_and_only_once(tmp_path):
    for stage in ("score", "generate"):
        Cache(tmp_path).get(stage, 0, lambda: "old")
    again = Cache(tmp_path, redo=["score"])
    assert again.get("generate", 0, lambda: "new") == "old"
    assert again.get("score", 0, lambda: "new") == "new"
    assert again.get("score", 0, lambda: "newer") == "new"


def test_a_stage_under_way_is_not_started_twice(tmp_path):
    def meanwhile():
        with pytest.raises(Busy):
            Cache(tmp_path).get("score", 0, lambda: "second")
        return "first"

    assert Cache(tmp_path).get("score", 0, meanwhile) == "first"


def test_an_interrupted_stage_leaves_nothing_and_frees_its_lock(tmp_path):
    def interrupted():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Cache(tmp_path).get("score", 0, interrupted)
    with pytest.raises(Unavailable):
        Cache(tmp_path, allowed=()).get("score", 0, lambda: 1)
    assert Cache(tmp_path).get("score", 0, lambda: 1) == 1
