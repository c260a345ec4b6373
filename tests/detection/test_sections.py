"""Long texts, with sections made small enough that a test can hold several."""

import tracemalloc
from dataclasses import replace

import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st

from pasa import Detector
from pasa.core.keys import Key
from pasa.detection import sections
from pasa.detection.spans import joined
from pasa.results import Extent, Span

PLAIN = toy.plain_text(2400, 7)


@pytest.fixture(scope="module", autouse=True)
def small_sections():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"LONGEST": 4000, "OVERLAP": 1500, "_GROUP_BYTES": 8000}.items():
            patch.setattr(sections, name, value)
        yield


@given(st.integers(0, 30_000), st.sampled_from(["ab ", "語", " ", "a" * 150 + " "]))
def test_sections_tile_the_text_and_share_one_budget(length, word):
    text = (word * length)[:length]
    parts = [part for group in sections.groups(sections.sections([text])) for part in group]
    assert "".join(part.text[: part.own] for part in parts) == text
    assert all(text.startswith(part.text, part.start) and len(part.text) <= 5600 for part in parts)
    assert sum(part.share for part in parts) == pytest.approx(1)


@pytest.mark.parametrize("place", [0, 3300, 7000, len(PLAIN)])
def test_a_passage_is_one_span_wherever_the_cuts_fall(detector, marked, place):
    before = PLAIN[:place].rpartition(" ")[0]
    text = f"{before} {marked}{PLAIN[len(before) :]}"
    result = detector.detect(text, detail=True)
    [span] = result.spans
    assert (span.start, span.end) == pytest.approx((len(before), len(before + marked)), abs=100)
    assert result.tokens == len(toy.tokenizer().encode(text).ids)
    assert "".join(text[token.start : token.end] for token in result.detail) == text


def test_an_exclusion_across_a_cut_is_one_extent(detector, marked):
    before = PLAIN[:3300].rpartition(" ")[0]
    result = detector.with_options(exclude=[marked]).detect(f"{before} {marked}{PLAIN[len(before) :]}")
    [extent] = result.excluded
    assert (result.verdict, extent.start, extent.end) == (
        "not_found",
        len(before) + 1,
        len(before + marked) + 2,
    )


def test_a_span_stops_at_an_exclusion_that_its_own_section_saw_too_little_of():
    [span] = joined([Span(0, 100, -9.0, 10, 95)], [Extent(90, 300)])
    assert span == Span(0, 90, -9.0, 10, 90)


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [True, False])
def test_every_section_is_paid_for(news, corrected, monkeypatch):
    if not corrected:
        monkeypatch.setattr(sections, "Section", lambda *given, real=sections.Section: real(*given[:4], 1.0))
    profiles = (replace(news, keys=(Key(number.to_bytes(32)),)) for number in range(60))
    alarms = sum(Detector(profile, fpr=0.15, locate=False).detect(PLAIN).marked for profile in profiles)
    assert (alarms <= 16) == corrected  # Binomial(60, 0.15) passes 16 one time in 150


@pytest.mark.slow
def test_what_is_held_does_not_grow_with_the_text(detector):
    def peak(characters):
        text = "".join(chr(0x4E00 + number * 7919 % 20_000) for number in range(characters))
        tracemalloc.start()
        assert detector.detect(text).tokens == 3 * characters
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(12_000) > 0.7 * peak(48_000)
