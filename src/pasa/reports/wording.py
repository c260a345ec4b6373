"""What a report tells a reader who is not a statistician."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pasa.results import Result, Span

if TYPE_CHECKING:
    from pasa.documents import Document

# No headline holds another, so that a search of the page finds only the verdict that was asked for.
HEADLINES = {
    "marked": "Watermark found",
    "not_found": "No mark detected",
    "too_little_text": "Too little text to test",
    "unreadable": "Could not be read",
}

MATCHES = {
    "verbatim": "The wording carries the mark too, so at least part stands much as the model wrote it.",
    "vocabulary": (
        "The choice of words carries the mark, but their order was not shown to. That fits model text "
        "that was reworded. It also fits a person's own text that borrows rare words from model text."
    ),
}

KEY_STATES = {
    "compromised": (
        "The key is compromised, so this mark proves nothing: anyone who has the key can mark any text."
    ),
    "retired": "The key is retired, so compare the date of the text with the key's dates, at the end.",
    "staged": "The key is staged: it has not been put into service, so ask its holder what has used it.",
}

AUTHORSHIP = (
    "A mark does not prove who wrote a text.",
    "It shows that some words probably came from a model that used one of the keys tried. They may have "
    "been quoted, allowed, produced by a tool that polished a person's draft, or planted.",
)
GUILT = (
    "A p-value is not the chance of guilt, nor of innocence.",
    "It is how often a text written without the key would score this high by chance. It says nothing of "
    "how likely the person was to use a model. If few texts carry a mark, more of the alarms are false.",
)
ABSENCE = (
    "No mark does not mean that a person wrote it.",
    "Short, formulaic, translated or heavily reworded model text often shows no mark.",
)
VENDORS = (
    "Other vendors' marks cannot be seen.",
    "This test knows only the keys that it was given. Text from any other model or service looks to it "
    "like a person's.",
)
# What must be read beside each verdict.
CAVEATS = {"marked": (AUTHORSHIP, GUILT), "not_found": (ABSENCE, VENDORS)}

WITHHELD = (
    "Scores and passages are withheld from this report, which gives verdicts only. An analyst sees them."
)
OCR = "read by OCR, which can misread or miss words"
_WHOLE = "whole text"
_QUOTATIONS = {
    "quotation marks": "in quotation marks",
    "block quote": "in a block quote",
    "quoted mail": "in quoted mail",
}


def meaning(result: Result, fpr: float) -> str:
    if result.verdict == "marked":
        found = (
            "This text carries the mark of a key that was tried. A text written without that key gets this "
            f"verdict by chance {_how_often(fpr)}."
        )
        return f"{found} {MATCHES[result.match]}" if result.match else found
    if result.verdict == "not_found":
        return "The evidence is too weak to show a mark. That does not show who wrote the text."
    return f"Nothing can be said about this text: {result.reason.rstrip('.')}."


def doubts(result: Result) -> Iterator[str]:
    """Reasons, particular to this result, not to hold its mark against the author."""
    if result.marked and result.key_state in KEY_STATES:
        yield KEY_STATES[result.key_state]
    if result.spans and all(span.quotation for span in result.spans):
        yield "All of the marked text is set off as a quotation, so it may be someone else's words."
    if any(span.shared_with for span in result.spans):
        yield "Other texts hold the same marked passage, so it may be a question or a template."


def circumstances(span: Span) -> Iterator[str]:
    if span.quotation:
        yield _QUOTATIONS[span.quotation]
    if span.shared_with:
        yield f"also in {count(span.shared_with, 'other text')}"


def gaps(document: "Document") -> Iterator[str]:
    """What may have gone untested."""
    if document.caveat:
        yield document.caveat
    if document.skipped:
        yield f"skipped: {', '.join(document.skipped)}"


def name(document: "Document", with_part: bool = True) -> str:
    """The file, then which item of it this is."""
    source = document.source
    whole_file = re.split(r"[/\\]", source)[-1] == document.id
    item = document.label or (None if whole_file else str(document.id))
    part = document.part if with_part and document.part != _WHOLE else None
    which = ", ".join(filter(None, (item, part)))
    return f"{source} [{which}]" if source and which else source or which


def false_alarms(scored: int, fpr: float) -> str:
    expected = _plain(scored * fpr)
    return (
        f"With {count(scored, 'text')} tested at a false-alarm rate of {fpr:g}, expect up to "
        f"{expected} false alarm{'s' * (expected != '1')} on average, even if none is marked."
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def share(result: Result) -> str:
    """The marked part of a text: from what is sure, to that with its uncertain edges."""
    most = result.marked_share or 0
    length = sum(span.end - span.start for span in result.spans)
    least = most * sum(end - start for start, end in map(sure, result.spans)) / length if length else most
    if most < 0.01:
        return "under 1%"
    return " to ".join(dict.fromkeys((f"{least:.0%}", f"{most:.0%}")))


def sure(span: Span) -> tuple[int, int]:
    """The start and end of a passage without its uncertain edges."""
    if span.sure_start is None or span.sure_end is None:
        return span.start, span.end
    return span.sure_start, span.sure_end


def excerpt(text: str, length: int = 160) -> str:
    words = " ".join(text[: 10 * length].split())
    return words if len(words) <= length else words[:length].rsplit(" ", 1)[0] + "…"


def p_value(log10_p: float) -> str:
    """From the logarithm, since strong evidence underflows a float."""
    if log10_p > -4:
        return _plain(10**log10_p)
    exponent = math.floor(log10_p)
    digits, carry = f"{10 ** (log10_p - exponent):.1e}".split("e")
    return f"{digits}e{exponent + int(carry)}"


def _how_often(fpr: float) -> str:
    return f"at most about 1 time in {1 / fpr:,.0f}" if 1e-12 <= fpr <= 0.1 else f"at a rate of up to {fpr:g}"


def _plain(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
