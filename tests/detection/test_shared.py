import pytest
import toy

from pasa.detection import shared
from pasa.detection.shared import SharedPassages


@pytest.fixture(scope="module")
def batch(news):
    """Four human answers under one marked question, then a human text and two marked ones."""
    question = toy.marked_text(news, 60, seed=4)
    answers = [f"{question}\n\n{toy.plain_text(120, seed)}" for seed in range(10, 14)]
    return question, [
        *answers,
        toy.plain_text(),
        toy.marked_text(news, seed=5),
        toy.marked_text(news, seed=6),
    ]


def gathered(texts, results):
    passages = SharedPassages()
    for text, result in zip(texts, results, strict=True):
        passages.add(text, result)
    return passages


def test_a_question_that_many_texts_hold_is_pointed_out_once(detector, batch):
    question, texts = batch
    [passage] = gathered(texts, detector.detect_many(texts)).found()
    assert passage.items == (0, 1, 2, 3)
    assert passage.text in question and len(passage.text) > 0.8 * len(question)


def test_spans_count_the_other_texts_only_on_request(detector, batch):
    compared, alone = (detector.detect_many(batch[1], shared=choice) for choice in (True, False))
    assert [[span.shared_with for span in result.spans] for result in compared] == [[3]] * 4 + [[], [0], [0]]
    assert {span.shared_with for result in alone for span in result.spans} == {None}


def test_two_texts_are_not_many(detector, batch):
    for texts in (batch[1][2:], []):
        assert gathered(texts, detector.detect_many(texts)).found() == []


def test_running_out_of_room_is_admitted(detector, batch, monkeypatch):
    question, texts = batch
    monkeypatch.setattr(shared, "_ROOM", int(3.5 * len(question)))
    results = detector.detect_many(texts)
    passages = gathered(texts, results)
    assert (passages.complete, passages.found()[0].items) == (False, (0, 1, 2))
    assert passages.label(3, results[3]).spans[0].shared_with is None
