import conversions
import pytest
import toy

from pasa.detection.quotations import label, quotations
from pasa.results import Extent

OWN = "It's my view that the students' work of the '90s, all 5\" of it, was good."
SAID = "The tide follows the moon, and it doesn't keep to the clock at all"


def label_of(text):
    return label(Extent(text.index("The tide"), text.index("at all") + 6), quotations(text))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        *(
            (f"{OWN} It said {a}{SAID}.{b} {OWN}", "quotation marks")
            for a, b in ['""', "“”", "„“", "«»", "»«"]
        ),
        *((f"{OWN} It said {a}{SAID}.{b} {OWN}", "quotation marks") for a, b in ["''", "‘’", "「」"]),
        (f'"{SAID.replace("the moon", chr(34) + "the moon" + chr(34))}," it said.', "quotation marks"),
        (f'{OWN}\n\n"{SAID.replace(", and", chr(10) * 2 + chr(34) + "And")}."', "quotation marks"),
        (f"{OWN}\n\n> {SAID}\n\n{OWN}", "block quote"),
        (f"{OWN}\r\n\r\n    {SAID}\r\n\r\n{OWN}", "block quote"),
        (
            f"{OWN}\n\nOn 3 May, Ann wrote:\n{conversions.quote(SAID + '.')}".replace(
                "at\n> > all", "at all"
            ),
            "quoted mail",
        ),
        (f"{OWN}\n\n-----Original Message-----\nSubject: Tides\n\n{SAID}", "quoted mail"),
        (f"{OWN}\n\nFrom: Ann\nSent: Monday\n\n{SAID}", "quoted mail"),
        (f"From: Ann\nDate: Monday\n\n{SAID}", None),
        (f"{OWN} {SAID}. {OWN}", None),
        (f'"Yes," she said. {SAID}. "No," he said.', None),
        (f"\t{OWN}\n\t{SAID}\n\t{OWN}", None),
        (f'An odd " mark. {SAID}.', None),
    ],
)
def test_a_passage_is_labelled_by_how_it_is_set_off(text, kind):
    assert label_of(text) == kind


def test_a_label_changes_no_score(detector, marked):
    before, after = toy.plain_text(80, 1), toy.plain_text(80, 2)
    plain, quoted = detector.detect_many([f"{before} ( {marked} ) {after}", f"{before} « {marked} » {after}"])
    assert [span.quotation for span in plain.spans + quoted.spans] == [None, "quotation marks"]
    assert quoted.log10_p == pytest.approx(plain.log10_p, rel=0.1)
