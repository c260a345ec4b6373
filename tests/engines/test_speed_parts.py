"""The benchmark's arithmetic. Nothing here depends on how fast the machine is."""

import itertools

import pytest
import toy

from pasa.bench.speed import marking, pairs


def test_pairs_recover_an_overhead_on_a_machine_that_slows_down(monkeypatch):
    clock, runs = [0.0], itertools.count()

    def generate(marked):
        clock[0] += (1.25 if marked else 1) * 1.01 ** next(runs)
        return 10

    monkeypatch.setattr(pairs.time, "perf_counter", lambda: clock[0])
    assert pairs.compare("engine", generate, 60)["ratio"] == pytest.approx(0.8, abs=0.002)


def test_each_scheme_is_compared_with_both_peers(profile_dir, monkeypatch):
    monkeypatch.setattr(marking, "_MOST_STEPS", 2)
    rows = marking.measure(profile_dir, [toy.plain_text()], vocabularies=(3000,), batches=(2,))
    times = {row["what"].split(": ")[1]: row["value"] for row in rows}
    compared = [row for row in rows if "ratio" in row]
    assert len(compared) == 6
    for row in compared:
        assert row["ratio"] == pytest.approx(times[row["what"].split()[-1]] / row["value"])
