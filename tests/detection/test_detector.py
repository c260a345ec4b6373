import json
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import toy

from pasa import Detector
from pasa.core.keys import Key
from pasa.errors import ModelError

KEYS = [Key(number.to_bytes(32, "little")) for number in range(100)]


def fixed_profile(folder, scheme="layered", model="toy"):
    return replace(toy.make_profile(folder, scheme, model), keys=(KEYS[0],))


@pytest.fixture
def profile(news):
    return news


def test_a_result_names_its_profile_and_key_and_is_plain_json(detector, marked):
    found, plain = detector.detect_many([marked, toy.plain_text()])
    assert (found.verdict, found.match, found.profile, found.key_id) == (
        "marked",
        "verbatim",
        "news",
        KEYS[0].id,
    )
    assert (plain.verdict, plain.match, plain.spans, plain.profile) == ("not_found", None, (), "news")
    assert found.log10_p == pytest.approx(math.log10(found.p_value))
    assert KEYS[0].reveal().hex() not in json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize("text", ["", " \r\n\t" * 50, "baca", "\0", toy.plain_text(10)])
def test_tiny_text_gets_a_reason_and_no_score(detector, text):
    result = detector.detect(text)
    assert (result.verdict, result.p_value, result.log10_p) == ("too_little_text", None, None)
    assert "at least 20" in result.reason or result.reason == "there is no text"


@pytest.mark.parametrize("noise", ["\0", toy.END, "\ud800", "\U0001f600"])
def test_odd_characters_neither_hide_the_mark_nor_make_one(detector, marked, noise):
    alone, around = detector.detect_many([noise * 100, noise * 3 + " " + marked + noise])
    assert (alone.marked, around.marked) == (False, True)


def test_a_special_tokens_name_is_read_as_text(detector):
    assert detector.detect(toy.END).tokens > 5


def test_saving_the_text_changes_no_verdict(detector, marked):
    lines = marked.replace("a ", "a\n", 8)
    forms = [" " + marked, "\ufeff" + marked, marked + "\n", lines, lines.replace("\n", "\r\n")]
    assert [result.verdict for result in detector.detect_many(forms)] == ["marked"] * 5


def test_the_end_of_a_long_answer_is_found_alone(detector, profile):
    assert detector.detect(" ".join(toy.marked_text(profile, 1100).split()[-120:])).marked


def test_a_span_is_in_characters_of_the_text_as_given(detector, marked):
    before = "\U0001f600" * 30 + toy.plain_text(700, 1) + " "
    [span] = detector.detect(before + marked + " " + toy.plain_text(700, 2)).spans
    assert (span.start, span.end) == pytest.approx((len(before), len(before + marked)), abs=len(marked) / 4)


@pytest.mark.parametrize(
    "text",
    [
        (toy.plain_text(12) + ". ") * 50,
        "".join(f"| {toy.WORDS[row % 7]} | {row} | 0.00 |\n" for row in range(25)),
        "".join(f"Dear {name}, {toy.plain_text(25)}.\n" for name in toy.WORDS[:10]),
    ],
    ids=["repeated sentence", "table", "form letter"],
)
def test_repetitive_text_is_flagged_no_more_often_than_stated(profile, text):
    results = [Detector(replace(profile, keys=(key,)), fast=True, fpr=0.1).detect(text) for key in KEYS]
    assert sum(result.marked for result in results) <= 18  # Binomial(100, 0.1) passes this 1 time in 200


def test_every_key_and_profile_tried_is_paid_for(detector, profile, marked):
    others = replace(profile, name="other", keys=tuple(KEYS[1:10]))
    result = Detector([others, profile], fast=True).detect(marked)
    assert (result.profile, result.key_id) == ("news", KEYS[0].id)
    assert result.log10_p == pytest.approx(detector.detect(marked).log10_p + 1)


def test_the_verdict_turns_at_the_false_alarm_rate(detector, profile, marked):
    text = " ".join(marked.split()[:30])
    p_value = detector.detect(text).p_value
    assert [Detector(profile, fast=True, fpr=p_value * f).detect(text).marked for f in (0.99, 1.01)] == [
        False,
        True,
    ]


def test_batches_and_threads_give_what_single_calls_give(detector, marked):
    texts = [toy.plain_text(300), "", marked, toy.plain_text(25)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(detector.detect, texts)) == detector.detect_many(texts)
    assert detector.detect_many([]) == []


def test_detail_tiles_the_text_and_counts_the_papers_hits(tmp_path):
    profile = fixed_profile(tmp_path, "paper")
    text = toy.marked_text(profile)
    result = Detector(profile, fast=True).detect(text, detail=True)
    assert "".join(text[token.start : token.end] for token in result.detail) == text
    assert sum(token.hit for token in result.detail) == result.hits > 0.8 * result.tokens


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["layered", "paper"])
def test_a_surrogate_reads_long_text_with_or_without_the_prompt(tiny_model, tmp_path, scheme):
    profile = fixed_profile(tmp_path, scheme, tiny_model)
    detector, text = Detector(profile), " " + toy.marked_text(profile, 400)
    results = detector.detect_many([text] * 2, prompts=[None, toy.plain_text(30)], detail=True)
    assert [result.tokens for result in results] == [400, 400]
    assert (results[0].mode, detector.fast, detector.surrogate_of(profile)) == (
        "surrogate",
        False,
        str(tiny_model),
    )
    assert results[0].log10_p != results[1].log10_p
    assert max(result.p_value for result in results) < 0.01
    assert np.any([token.evidence for token in results[0].detail[-20:]])


@pytest.mark.slow
def test_a_missing_surrogate_is_an_error_and_not_a_weaker_test(profile, marked, tmp_path):
    with pytest.raises(ModelError, match="cannot load"):
        Detector(replace(profile, surrogate=str(tmp_path / "no/model"))).detect(marked)


def test_a_profile_with_no_surrogate_is_read_without_one_and_says_so(detector, profile, marked):
    assert (detector.fast, detector.surrogate_of(profile), detector.detect(marked).mode) == (
        True,
        None,
        "fast",
    )
    mixed = Detector([profile, replace(profile, digest="another", surrogate="a model")])
    assert (mixed.fast, [*map(mixed.surrogate_of, mixed.profiles)]) == (False, [None, "a model"])


def test_human_words_between_marked_ones_are_not_shaded(detector, marked):
    words, human = marked.split(), toy.plain_text(80, 3)
    opening = " ".join(words[:100])
    text = f"{opening} {human} {' '.join(words[100:])}"
    result = detector.detect(text)
    first, second = result.spans
    assert (first.start, second.end) == (0, len(text))
    assert (first.end, second.start) == pytest.approx((len(opening), len(opening + human)), abs=50)
    assert first.sure_start < first.sure_end < first.end < second.start < second.sure_start < second.sure_end
    assert result.log10_p <= min(first.log10_p, second.log10_p) <= max(first.log10_p, second.log10_p) < -4
    assert result.marked_share == pytest.approx(len(marked) / len(text), abs=0.05)


def test_a_whole_answer_is_one_passage_as_strong_as_the_text(detector, marked):
    found, plain, short = detector.detect_many([marked, toy.plain_text(), "baca"])
    assert [(span.start, span.end, span.log10_p) for span in found.spans] == [(0, len(marked), found.log10_p)]
    assert (found.marked_share, plain.marked_share, short.marked_share) == (1, 0, None)


def test_without_locating_the_verdict_is_the_same_and_nothing_is_located(detector, marked, monkeypatch):
    expected = replace(detector.detect(marked), spans=(), match=None, marked_share=None)
    monkeypatch.delattr("pasa.schemes.layered.passages.locate")
    assert detector.with_options(locate=False).detect(marked) == expected


def test_a_result_gives_the_state_of_its_key(profile, marked):
    rotated = profile.keyring.rotating(KEYS[1])
    rings = (profile.keyring, rotated, rotated.ending(KEYS[0].id, "compromised"))
    results = [Detector(profile.with_keyring(ring)).detect(marked) for ring in rings]
    assert [result.key_state for result in results] == ["active", "retired", "compromised"]
    assert all(result.marked for result in results)


def test_a_keyring_that_lacks_the_earlier_keys_is_warned_of(profile, caplog):
    Detector(profile)
    assert not caplog.text
    Detector(profile.with_keyring(profile.keyring.for_markers()))
    assert "exported for markers" in caplog.text
