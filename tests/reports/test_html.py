import re
from html.parser import HTMLParser

import pytest
import toy

from pasa import Detector
from pasa.documents import Document
from pasa.reports import html, plot, wording
from pasa.results import Result, Span, TokenDetail

MARKUP = "\"'><script>alert(1)</script><img src=x> &amp; <!-- "


class Page(HTMLParser):
    def __init__(self, items, fpr=1e-4):
        super().__init__()
        self.tags, self.words, self.marks = [], "", []
        self.source = html.render(items, fpr)
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        if self.tags[-1:] == ["mark"] and len(self.marks) < self.tags.count("mark"):
            self.marks.append(data)
        self.words += data


def item(text, result, name="a.txt"):
    return Document(name, name, text), result


def test_a_real_result_shows_its_passage_its_plot_and_the_caveats(profile):
    text = f"{toy.plain_text(400)} {toy.marked_text(profile)}"
    result = Detector(profile, fast=True).detect(text, detail=True)
    page = Page([item(text, result)])
    assert page.marks == [text[span.start : span.end] for span in result.spans] != []
    bars = plot.evidence_bars(result.detail, len(text))
    assert sum(bars[-len(bars) // 3 :]) > 3 * abs(sum(bars[: len(bars) // 2])) and "svg" in page.tags
    for words in ("not the chance of guilt", "Other vendors' marks cannot be seen", "1 time in 10,000"):
        assert words in page.words
    assert not re.search(r"https?:|url\(|@import| src=", page.source)


def test_markup_in_any_field_stays_text():
    def results(words):
        marked = Result("marked", words, spans=(Span(1, 5),), profile=words, key_id=words, disguises=(words,))
        return [item(words, marked, words), item("", Result("unreadable", words), words)]

    page = Page(results(MARKUP))
    assert page.tags == Page(results("harmless")).tags
    assert page.words.count(MARKUP) == 9


def test_characters_that_cannot_be_shown_are_replaced_after_spans_are_placed():
    page = Page([item("a\r\n\0\ud800\u202emarked", Result("marked", "", spans=(Span(6, 12),)), "\udcff")])
    assert page.marks == ["marked"] and "a\n\ufffd\ufffd\ufffd" in page.words
    page.source.encode()


def test_a_batch_expects_false_alarms_only_of_texts_that_were_scored():
    items = [item("a", Result("not_found", ""))] * 300 + [
        item("a", Result("too_little_text", "1 token"))
    ] * 50
    assert "300 texts tested at a false-alarm rate of 0.01, expect up to 3 false" in Page(items, 0.01).words


def test_a_match_of_vocabulary_alone_warns_of_borrowed_words():
    for match in ("verbatim", "vocabulary"):
        words = Page([item("a", Result("marked", "", match=match))]).words
        assert ("borrows rare words" in words) == (match == "vocabulary")


def test_the_plot_keeps_its_size_and_all_the_evidence():
    detail = [TokenDetail(place, place + 1, 0, 0.5) for place in range(100_000)]
    spans = [Span(start, start + 1) for start in range(0, 100_000, 2)]
    assert sum(plot.evidence_bars(detail, 100_000)) == 50_000
    assert len(plot.evidence_plot(detail, spans, 100_000)) < 20_000


@pytest.mark.parametrize(
    ("log10_p", "shown"),
    [(0, "1"), (-1.5, "0.032"), (-4.001, "1.0e-4"), (-7.5, "3.2e-8"), (-999, "1.0e-999")],
)
def test_p_values_are_shown_at_any_size(log10_p, shown):
    assert wording.p_value(log10_p) == shown
