import hashlib
from dataclasses import replace

import conversions
import pytest
import toy

from pasa import Detector
from pasa.core.keys import Key
from pasa.detection.exclusions import Exclusions
from pasa.detection.normalise import views
from pasa.results import Extent

QUESTION = "“Explain, in your own well-chosen words, why the tide doesn't rise at the same hour every day.”"


@pytest.fixture(scope="module")
def question(news):
    return toy.marked_text(news, 60, seed=4)


def left_of(text, *excluded):
    view = views(text)[0]
    return view.without(Exclusions(excluded).find(view)).text


def test_a_marked_question_no_longer_flags_the_answers(detector, question):
    answers = [f"{question}\n\n{toy.plain_text(120, seed)}" for seed in range(10, 16)]
    assert all(result.marked for result in detector.detect_many(answers))
    narrowed = detector.with_options(exclude=[question])
    for answer, result in zip(answers, narrowed.detect_many(answers), strict=True):
        alone = detector.detect(answer.removeprefix(question + "\n\n"))
        assert result == replace(alone, excluded=(Extent(0, len(question) + 2),))
        assert result.verdict == "not_found"
    assert narrowed.exclude_sha256 == (hashlib.sha256(question.encode()).hexdigest(),)


def test_a_marked_answer_is_still_found_and_its_spans_avoid_the_question(detector, question, marked):
    opening, rest = marked[: marked.index(" ", 500) + 1], marked[marked.index(" ", 500) + 1 :]
    text = f"{opening}{question} {rest}"
    result = detector.with_options(exclude=[question]).detect(text)
    assert [text[span.start : span.end] for span in result.spans] == [opening, rest]
    assert (result.marked_share, result.log10_p) == (1, detector.detect(marked).log10_p)
    assert all(span.start <= span.sure_start <= span.sure_end <= span.end for span in result.spans)


def test_nothing_left_is_too_little_text(detector, question):
    result = detector.with_options(exclude=[question]).detect(question)
    assert (result.verdict, result.excluded) == ("too_little_text", (Extent(0, len(question)),))
    assert "after exclusions" in result.reason


def test_what_is_excluded_does_not_depend_on_the_key(news, question, marked):
    profiles = (news, replace(news, keys=(Key(bytes([1]) * 32),)))
    results = [Detector(each, exclude=[question]).detect(f"{marked} {question}") for each in profiles]
    assert [result.marked for result in results] == [True, False]
    assert results[0].excluded == results[1].excluded != ()


@pytest.mark.parametrize(
    "retype",
    [str, str.upper, conversions.homoglyphs, conversions.quote, lambda text: conversions.wrap(text, 30)],
)
def test_a_copy_is_excluded_however_it_was_typed(retype):
    assert left_of(f"Mine.\n{retype(QUESTION)}\nAlso mine.", QUESTION).split() == ["Mine.", "Also", "mine."]


def test_six_words_in_a_row_are_excluded_and_five_are_not():
    assert left_of("I say why the tide does so at the same hour every time.", QUESTION).startswith(
        "I say why"
    )
    assert "same hour" in left_of("It comes at the same hour every time.", QUESTION)
    assert left_of("It comes at the same hour every day, I think.", QUESTION) == "It comes I think."


def test_a_short_exclusion_is_looked_for_whole():
    assert left_of("Why tides? Tides come, and why not.", "why tides") == "Tides come, and why not."


def test_text_without_spaces_is_excluded_by_its_characters():
    asked = "请解释为什么潮汐每天不在同一时间上涨。"
    assert left_of(f"题目：{asked}我认为潮汐每天都不同。", asked) == "题目：我认为潮汐每天都不同。"
