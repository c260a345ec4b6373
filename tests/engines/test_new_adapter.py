"""The adapter that the manual shows."""

import re
from pathlib import Path

import numpy as np
import pytest
import toy

from pasa import Detector
from pasa.engines.policy import RefusedError

PAGE = Path(__file__).parents[2] / "docs/adding-an-engine.md"


def next_logits(so_far):
    logits = np.full(toy.word_ids().max() + 1, -np.inf)
    logits[toy.word_ids()] = np.log(toy.next_word(so_far[-1]))
    return logits


def test_it_marks_repeats_and_refuses(profile_dir, profile):
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1], page := {})

    def answer(temperature):
        return page["marked_answer"](profile_dir, toy.tokenizer(), next_logits, [5], temperature, 60, seed=1)

    assert Detector(profile, fast=True).detect(profile.tokenizer.decode(answer(1))).marked
    assert answer(1) == answer(1)
    with pytest.raises(RefusedError):
        answer(0)
