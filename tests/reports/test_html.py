import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest
import toy

from pasa import Detector
from pasa.detection.shared import SharedPassage
from pasa.documents import Document, Selection
from pasa.documents.document import Piece
from pasa.reports import html, plot, wording
from pasa.reports.records import Conditions, Tried, TriedKey
from pasa.results import Extent, Result, Span, TokenDetail

MARKUP = "\"'><script>alert(1)</script><img src=x> &amp; <!-- "
PLAIN = Conditions([], 1e-4, True, [], None, Selection(), None)


class Page(HTMLParser):
    """`inside` has the words within each kind of element, by tag and by class."""

    def __init__(self, items, conditions=PLAIN, shared=(), **options):
        super().__init__()
        self.tags, self.words, self.inside, self._open = [], "", {}, []
        self.ids, self.links = set(), set()
        self.source = html.Report(conditions, **options).page(items, shared)
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        named = dict(attributes)
        self.ids.add(named.get("id"))
        self.links.update([named["href"]] if "href" in named else [])
        if tag != "meta":
            self._open.append({tag, *named.get("class", "").split()})

    def handle_endtag(self, tag):
        assert tag in self._open.pop()

    def handle_data(self, data):
        self.words += data
        for kind in set().union(*self._open):
            self.inside[kind] = self.inside.get(kind, "") + data


def item(text, result, name="a.txt", **about):
    return Document(name, name, text, **about), result


def test_a_real_result_shows_its_passage_its_plot_and_how_it_was_reached(profile):
    text = f"{toy.plain_text(400)} {toy.marked_text(profile)}"
    detector = Detector(profile, fast=True)
    result = detector.detect(text, detail=True)
    conditions = Conditions.of(detector, Selection(), "2026/17")
    page = Page([item(text, result, file_sha256="f" * 64)], conditions, signer="5ec0")
    assert page.inside["mark"] == "".join(text[span.start : span.end] for span in result.spans) != ""
    assert page.inside["text"] == text
    bars = plot.evidence_bars(result.detail, len(text))
    assert sum(bars[-len(bars) // 3 :]) > 3 * abs(sum(bars[: len(bars) // 2])) and "svg" in page.tags
    made = f"Key {profile.key.id}: made on {profile.life(profile.key.id).created[:10]}, active"
    for words in (
        "1 time in 10,000",
        "model-free (--fast)",
        made,
        "Modeltoy",
        "f" * 64,
        "key 5ec0",
        "2026/17",
    ):
        assert words in page.words
    assert page.words.index("not the chance of guilt") < page.words.index(text)
    assert not re.search(r"https?:|url\(|@import| src=", page.source)


@pytest.mark.parametrize("copies", [1, 2])
def test_markup_in_any_field_stays_text(copies):
    def page(words):
        named = dict.fromkeys(("profile", "key_id", "tenant"), words)
        marked = Result("marked", words, spans=(Span(1, 5),), disguises=(words,), **named)
        about = dict.fromkeys(("label", "part", "caveat", "author", "sent", "subject"), words)
        pieces = (Piece(words, words, words, 0, 5),)
        items = [item(words, marked, words, skipped=(words,), pieces=pieces, **about)] * copies
        items += [item("", Result("unreadable", words), words)] * (copies - 1)
        tried = Tried(words, words, [], words, words, [TriedKey("id", words, "active", words)])
        conditions = Conditions([tried], 0.1, False, [], words, Selection((words,), words, words), words)
        return Page(items, conditions, [SharedPassage(words, (0, 1))])

    assert page(MARKUP).tags == page("harmless").tags
    assert page(MARKUP).words.count(MARKUP.strip()) == page("harm/less, too").words.count("harm/less, too")


def test_characters_that_cannot_be_shown_are_replaced_after_spans_are_placed():
    page = Page([item("a\r\n\0\ud800\u202emarked", Result("marked", "", spans=(Span(6, 12),)), "\udcff")])
    assert page.inside["mark"] == "marked" and "a\n\ufffd\ufffd\ufffd" in page.words
    page.source.encode()


def test_a_passage_has_its_strength_its_page_its_edges_and_its_circumstances():
    span = Span(9, 22, -12.0, 14, 18, "block quote", 19)
    result = Result("marked", "", spans=(span,), excluded=(Extent(0, 5),), marked_share=0.5)
    page = Page([item("asked my edge SURE end, mine", result, pages=(0, 6, 20))])
    assert [page.inside[kind] for kind in ("excluded", "sure", "mark")] == ["asked", "SURE", "edge SURE end"]
    assert page.inside["edge"].endswith("edge  end") and page.inside["text"] == "asked my edge SURE end, mine"
    for words in ("pages 2 to 3", "1.0e-12", "in a block quote", "also in 19 other texts"):
        assert words in page.inside["passages"]
    assert "quotation" in page.inside["warning"] and "template" in page.inside["warning"]
    assert "Marked share15% to 50%" in page.words and "Excluded5 characters" in page.words


def test_a_passage_of_a_group_names_the_texts_that_it_falls_in():
    pieces = tuple(Piece(n, "a.csv", f"row {n}", 10 * n, 10 * n + 8) for n in range(4))
    page = Page([item("x" * 38, Result("marked", "", spans=(Span(8, 30),)), pieces=pieces)])
    assert "in row 1; row 2 · characters" in page.inside["passages"]


def test_the_marked_few_come_first_and_the_rest_are_folded_away():
    items = [item(f"human words {n}", Result("not_found", ""), label=f"row {n}") for n in range(200)]
    items[122] = item("machine words", Result("marked", "", spans=(Span(0, 7),)), label="row 122")
    items[150] = item("half", Result("not_found", ""), label="row 150", caveat="pictures fill 1 of 2 pages")
    items[160] = item("", Result("unreadable", "it is damaged"), label="row 160")
    page = Page(items)
    assert page.inside["found"] == "a.txt [row 122]machine"
    assert "[row 150]: pictures fill" in page.inside["gaps"] and "it is damaged" in page.inside["gaps"]
    assert "does not prove who wrote" in page.inside["summary"] and "<details open" not in page.source
    assert page.inside["details"].count("human words") == page.words.count("human words") == 197
    assert {"#item-123", "#row-123", "#item-151"} <= page.links <= {f"#{name}" for name in page.ids}
    for sought in (wording.HEADLINES["marked"], "marked"):
        assert sought.lower() not in page.inside["others"].lower()


@pytest.mark.parametrize("state", ["active", "retired", "compromised"])
def test_a_key_that_has_ended_is_said_to_have(state):
    marked = item("a", Result("marked", "", key_state=state))
    assert (f"key is {state}" in Page([marked]).inside.get("warning", "")) == (state != "active")
    assert (f"key {state}" in Page([marked] * 2).inside["found"]) == (state != "active")
    assert "warning" not in Page([item("a", replace(marked[1], verdict="not_found"))]).inside


def test_a_batch_expects_false_alarms_only_of_texts_that_were_scored():
    items = [item("a", Result("not_found", ""))] * 300 + [
        item("a", Result("too_little_text", "1 token"))
    ] * 50
    words = Page(items, replace(PLAIN, fpr=0.01)).words
    assert "300 texts tested at a false-alarm rate of 0.01, expect up to 3 false" in words


def test_a_match_of_vocabulary_alone_warns_of_borrowed_words():
    for match in ("verbatim", "vocabulary"):
        words = Page([item("a", Result("marked", "", match=match))]).words
        assert ("borrows rare words" in words) == (match == "vocabulary")


def test_the_plot_keeps_its_size_and_all_the_evidence():
    detail = [TokenDetail(place, place + 1, 0, 0.5) for place in range(100_000)]
    spans = [Span(start, start + 1) for start in range(0, 100_000, 2)]
    assert sum(plot.evidence_bars(detail, 100_000)) == 50_000
    assert len(plot.evidence_plot(detail, spans, 100_000)) < 20_000


def test_condensed_detail_gives_the_same_bars():
    detail = tuple(TokenDetail(7 * place, 7 * place + 7, 0, place % 11 - 4) for place in range(1003))
    condensed = plot.condensed(detail, 7021)
    assert len(condensed) == 320 and plot.evidence_bars(condensed, 7021) == plot.evidence_bars(detail, 7021)


@pytest.mark.parametrize(
    ("log10_p", "shown"),
    [(0, "1"), (-1.5, "0.032"), (-4.001, "1.0e-4"), (-7.5, "3.2e-8"), (-999, "1.0e-999")],
)
def test_p_values_are_shown_at_any_size(log10_p, shown):
    assert wording.p_value(log10_p) == shown
