import pytest

from pasa.bench import shading
from pasa.bench.data import Row
from pasa.bench.interfaces import Sample
from pasa.errors import UsageError

ROWS = [Row(text, "", text, text, "") for text in ("x x x", "y y")]


def test_the_human_words_answer_the_same_prompt_and_stand_in_the_middle():
    mixed = shading.interrupt(Sample("a b\nc d\n"), ROWS, 1, 3)
    assert mixed.sample.text == "a b y y x\nc d\n"
    assert mixed.sample.text[mixed.human.start : mixed.human.end] == " y y x"
    with pytest.raises(UsageError, match="under 6 words"):
        shading.interrupt(Sample("a b"), ROWS, 0, 6)


def test_shares_are_of_characters_in_the_texts_that_were_found():
    mixed = shading.interrupt(Sample("aaaa bbb"), ROWS, 1, 2)
    rows = [{"spans": [[0, 7], [10, 12]], "sure": [[0, 4], [10, 10]]}, {"spans": []}]
    assert {name: each["value"] for name, each in shading.figures([mixed] * 2, rows).items()} == {
        "found_1e-4": 0.5,
        "human_shaded": 0.75,
        "marked_shaded": 0.75,
        "mostly_shaded": 1,
        "human_sure": 0,
        "marked_sure": 0.5,
    }
