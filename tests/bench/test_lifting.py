import json
import random
from types import SimpleNamespace

import numpy as np
import pytest

from pasa.bench import lifting
from pasa.bench.lifting import Arm, LiftedMarker
from pasa.bench.lifting.tasks import Biography, Lookup


class Recorder:
    """Takes the least likely token, and gains a nat for it."""

    evidence = 0.0

    def choose(self, history, tokens, probabilities):
        self.evidence, self.given = self.evidence + 1, probabilities
        return int(tokens[probabilities.argmin()])


def test_an_arm_samples_at_its_temperature_until_it_has_enough():
    lifted = LiftedMarker(recorder := Recorder(), Arm(0.5, enough=2))
    assert [lifted.choose([], np.array([7, 9]), np.array([0.75, 0.25])) for _ in range(3)] == [9, 9, 7]
    assert recorder.given == pytest.approx([0.9, 0.1])


def test_one_part_is_reported_beside_the_earlier_figures_of_the_other(tmp_path, monkeypatch):
    answers = [{"arm": arm, "grade": 1, "found": True, "tokens": 9, "evidence": 2.0} for arm in lifting.ARMS]
    monkeypatch.setattr(lifting, "_Experiment", lambda out: SimpleNamespace(answers=lambda *_: answers))
    for part in ("choosing", "reporting", "choosing"):
        assert lifting.run(tmp_path, None, [part]) == 0
    parts = [row["part"] for row in json.loads((tmp_path / "results.json").read_text())["rows"]]
    assert (parts.count("choosing"), parts.count("reporting")) == (12, 12)
    assert "1 until 40 nats" in (tmp_path / "report.html").read_text("utf-8")


def test_answers_are_graded():
    lookup = Lookup("", "Oslo")
    assert [lookup.grade(text) for text in ("Oslo, not Lima", "Lima, not Oslo", "")] == [1, 0, 0]
    biography = Biography.draw(random.Random(0))
    assert [biography.grade(text) for text in (biography.prompt, biography.facts[0], "")] == [1, 0.25, 0]
