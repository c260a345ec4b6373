import unicodedata
from dataclasses import replace

import conversions
import pytest
import toy
from hypothesis import example, given
from hypothesis import strategies as st

from pasa import Detector
from pasa.core.keys import Key
from pasa.detection.normalise import View, views
from pasa.documents import read_bytes

PROSE = (
    "The office was difficult to find, and the first official we met wasn't sure that it existed at all. "
    'He said, "try the floor above", so we climbed a well-worn staircase and knocked on every door there. '
    "Nobody answered until the afternoon, when a caretaker appeared with an enormous ring of keys.\n\n"
    "She let us in, and I spent the following three hours reading letters that nobody had opened for "
    "twenty years, most of them about a disagreement over the ownership of a small field by the river."
)
RUSSIAN = "Вчера вечером в городе прошёл сильный дождь, а с утра у реки открылся новый магазин Apple."
GREEK = "Ο καιρός ήταν καλός και το πλοίο έφυγε νωρίς από το λιμάνι του Πειραιά με το GPS ανοιχτό."
DISGUISES = {
    "CRLF": (),
    "wrapped at 72": ("hard wraps",),
    "wrapped at 40": ("hard wraps",),
    "quoted in e-mail": ("e-mail quote marks", "hard wraps"),
    "hyphens and ligatures": ("ligatures", "hard wraps", "split words"),
    "curly quotes": ("curly quotes",),
    "non-breaking spaces": ("unusual spaces",),
    "invisible characters": ("invisible characters",),
    "homoglyphs": ("homoglyphs",),
    "all capitals": ("all capitals",),
}


@pytest.fixture
def fixed(profile):
    return replace(profile, keys=(Key(bytes(32)),))


@pytest.mark.parametrize("conversion", DISGUISES)
def test_each_conversion_is_undone_exactly_and_named(conversion):
    view = views(conversions.CHANGES[conversion](PROSE))[0]
    assert (view.text, view.disguises) == (PROSE, DISGUISES[conversion])


@pytest.mark.parametrize(
    "text",
    [
        PROSE,
        RUSSIAN,
        GREEK,
        "Steps:\n- mix the flour with the water\n- leave it for an hour or so\n\n1. Eat.\n> Quoted.",
        'It\'s mixed: she wrote “this” and "that", and it’s £5 — or so… at NASA, the FBI and the café.',
        PROSE.replace(". He", ". \xa0He"),
        RUSSIAN.replace("городе", "гoроде"),
        "TNFα and NFκB bind at 5 μm.",
        "می\u200cخواهم به خانه\u200cها بروم",
        "क्\u200dष 👩\u200d🔧 ❤\ufe0f\u200d🔥",
        "他说：“你好！”\u3000然后走了。",
        "def f(x):\n    if x:\n        return 1\n    return 2\n",
    ],
    ids=range(12),
)
def test_clean_text_is_read_once_as_it_is(text):
    assert views(text) == [View(text)]


def test_a_few_curly_quotes_cost_no_second_view_and_no_offsets():
    (view,) = views(conversions.curl(PROSE))
    assert view.origin is None and view.share == 1


@pytest.mark.parametrize(
    "text",
    [
        PROSE.upper(),
        conversions.wrap(PROSE, 30),
        "“No,” he said. “It’s mine.” “It isn’t!”",
        PROSE.replace(" ", "  "),
    ],
    ids=["capitals", "verse", "dialogue", "spaced"],
)
def test_what_a_model_may_have_written_is_also_read_as_it_stands(text):
    repaired, untouched = views(text)
    assert repaired.text != text == untouched.text


def test_one_foreign_word_does_not_double_the_cost_of_a_disguised_text():
    assert [view.text for view in views(conversions.homoglyphs(PROSE) + " Дождь")] == [PROSE + " Дождь"]


def test_latin_letters_hidden_in_russian_and_greek():
    assert views(RUSSIAN.translate(str.maketrans("оеас", "oeac")))[0].text == RUSSIAN
    assert views(GREEK.replace("ο", "o"))[0].text == GREEK


def test_a_disguised_passage_leaves_its_real_neighbours_alone():
    text = f"{RUSSIAN}\n{conversions.homoglyphs(PROSE)}\n{GREEK}"
    assert views(text)[0].text == f"{RUSSIAN}\n{PROSE}\n{GREEK}"
    assert PROSE[1:] in views(f"{RUSSIAN}\n\n{PROSE.upper()}\n\nThe end.")[0].text


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        (unicodedata.normalize("NFD", "café й 한글"), "café й 한글"),
        ("ｗｉｄｅ 𝐛𝐨𝐥𝐝 non\u2011stop", "wide bold non-stop"),
        ("\x1b[32mgreen\x1b[0m\0", "green"),
        ("a\ud800b", "a\ufffdb"),
    ],
    ids=range(4),
)
def test_single_characters(text, plain):
    assert [view.text for view in views(text)] == [plain]


def test_wraps_in_other_scripts():
    chinese = "昨天晚上城里下了一场大雨，很多街道都被水淹了，我们只好在家里等天亮" * 4
    for text, width in ((chinese, 25), (" ".join([RUSSIAN.lower()] * 4), 60)):
        assert views(conversions.wrap(text, width))[0].text == text


PIECES = [*"aBоΣİßŉﬃ“’->é\u0301\u200b\u200d\xad\0\ud800 \n\xa0", "\r\n"]
PIECES += ["a line that is long enough to have been wrapped", "SHOUTING " * 12, "-\n", "\n> ", "\n  "]


@given(st.lists(st.sampled_from(PIECES), max_size=60).map("".join) | st.text())
@example("".join(PIECES * 3))
def test_offsets_and_shares_hold_for_any_text(text):
    readings = views(text)
    assert sum(view.share for view in readings) == 1
    for view in readings:
        offsets = [view.original_offset(place) for place in range(len(view.text) + 1)]
        assert offsets == sorted(offsets) and offsets[-1] == len(text)
        assert view.origin is None or len(view.origin) == len(offsets)
        assert "\0" not in view.text and view.text.encode() is not None


@pytest.mark.parametrize("conversion", conversions.CHANGES)
def test_a_passage_is_found_and_located_after_each_conversion(fixed, conversion):
    before, after = toy.plain_text(300, 1) + "\n\n", "\n\n" + toy.plain_text(300, 2)
    passage = conversions.CHANGES[conversion](toy.marked_text(fixed))
    result = Detector(fixed, fast=True).detect(before + passage + after)
    assert result.log10_p < -12
    (span,) = result.spans
    assert abs(span.start - len(before)) + abs(span.end - len(before + passage)) < 0.15 * len(passage)


@pytest.mark.parametrize("kind", conversions.FILES)
def test_marked_text_survives_each_kind_of_file(fixed, kind):
    text, detector = toy.marked_text(fixed), Detector(fixed, fast=True)
    (document,) = read_bytes(conversions.FILES[kind](text), f"a.{kind}")
    assert detector.detect(document.text).log10_p < 0.85 * detector.detect(text).log10_p < -12
