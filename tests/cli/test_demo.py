from dataclasses import replace

import numpy as np
import pytest

from pasa.cli.demo import edit
from pasa.core.keys import Key
from pasa.engines.transformers import Watermark


@pytest.fixture
def demo(pasa, tiny_model, monkeypatch, tmp_path):
    monkeypatch.setattr("pasa.profiles.measure.embed", lambda forms, *_: np.zeros((len(forms), 2)))
    monkeypatch.setattr("pasa.profiles.measure.token_frequency", lambda _, size, __: np.full(size, 1e-5))
    monkeypatch.setenv("PASA_CACHE", str(tmp_path))
    return lambda: pasa("demo", "--model", tiny_model, "--prompt", " baca")


def test_the_demo_finds_the_answer_and_its_edited_copy(demo):
    status, out, _ = demo()
    answer, edited, human = (line[17:].split() for line in out.splitlines()[-3:])
    assert (status, answer[0], edited[0]) == (0, "marked", "marked")
    assert float(human[1]) > 1e-8
    assert "Lincoln" in out


def test_the_demo_fails_when_the_answer_is_not_found(demo, monkeypatch):
    def under_another_key(profile):
        return Watermark(replace(profile, keys=(Key(bytes(32)),)))

    monkeypatch.setattr("pasa.engines.transformers.Watermark", under_another_key)
    status, _, err = demo()
    assert status == 1
    assert "not found" in err


def test_the_edit_reorders_and_drops():
    assert edit("One two three four. Five six seven!") == "Five six seven! One two four."
