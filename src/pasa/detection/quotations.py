"""Find where a text sets words off as someone else's. This labels passages, and changes no score."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pasa.detection.extents import overlap
from pasa.results import Extent, Quotation

_PREFIXED = re.compile(r"^[ ]{0,3}>.*(?:\n(?:[ \t\r]*\n)?[ ]{0,3}>.*)*", re.MULTILINE)
_INDENTED = re.compile(r"^(?: {4}|\t).*(?:\n(?:[ \t\r]*\n)?(?: {4}|\t).*)*", re.MULTILINE)
_ATTRIBUTION = re.compile(
    r"(?:wrote|writes|schrieb[^\n]{0,80}|a écrit|escribió|ha scritto|escreveu|写道|@[^\n]{0,80}) ?[:：]\s*\Z"
)
_ATTRIBUTION_CHARACTERS = 200
# Some mail programs put the earlier message under its headers, with no mark on its lines.
_EARLIER_MESSAGE = re.compile(
    r"\n(?:-{2,} ?(?:Original Message|Forwarded message) ?-{2,}|Begin forwarded message:"
    r"|From: .*\n(?:Sent|Date): )",
    re.IGNORECASE,
)
# Each opening mark, and the marks that may close it. German opens with the marks that close in French.
_CLOSERS = {
    '"': '"”',
    "“": '”"',
    "„": "“”",
    "«": "»",
    "»": "«",
    "‘": "’",
    "'": "'",
    "「": "」",
    "『": "』",
}
_MARK = re.compile(f"[{''.join(_CLOSERS)}{''.join(_CLOSERS.values())}]")
# These are also apostrophes, inch marks or both ends of a pair, so their neighbours decide.
_AMBIGUOUS = "\"'’"
# Characters. Marks that are farther apart are more likely two strays than a pair.
_LONGEST_PAIR = 10_000
# An author who indents more of the text than this indents their own paragraphs.
_MOST_INDENTED = 0.75


@dataclass(frozen=True)
class Quoted(Extent):
    kind: Quotation


def quotations(text: str) -> list[Quoted]:
    """Mail comes first, then blocks, then marks, since each may hold the next."""
    found = []
    if earlier := _EARLIER_MESSAGE.search(text):
        found.append(Quoted(earlier.start(), len(text), "quoted mail"))
    for block in _PREFIXED.finditer(text) if ">" in text else ():
        attributed = _ATTRIBUTION.search(text, max(block.start() - _ATTRIBUTION_CHARACTERS, 0), block.start())
        found.append(Quoted(*block.span(), "quoted mail" if attributed else "block quote"))
    indented = list(_INDENTED.finditer(text)) if "    " in text or "\t" in text else []
    if sum(len(block[0]) for block in indented) < _MOST_INDENTED * len(text):
        found += [Quoted(*block.span(), "block quote") for block in indented]
    return [*found, *_between_marks(text)]


def label(passage: Extent, found: list[Quoted]) -> Quotation | None:
    """One quotation must hold most of the passage: a story is not a quotation because it has dialogue."""
    length = passage.end - passage.start
    return next((each.kind for each in found if 2 * overlap(each, passage) > length), None)


def _between_marks(text: str) -> Iterator[Quoted]:
    opened: list[int] = []
    for match in _MARK.finditer(text):
        mark, place = match[0], match.start()
        before, after = text[place - 1] if place else "\n", text[place + 1 : place + 2] or "\n"
        opens = mark not in _AMBIGUOUS or (
            not before.isalnum() and before not in ".,!?" and not after.isspace()
        )
        closes = mark not in _AMBIGUOUS or not (before.isspace() or after.isalnum())
        # A mark that was never closed must not hide the pair around it.
        pair = next(
            (back for back in range(1, min(len(opened), 4) + 1) if mark in _CLOSERS[text[opened[-back]]]), 0
        )
        if closes and pair:
            start = opened[-pair]
            del opened[-pair:]
            if place - start <= _LONGEST_PAIR:
                yield Quoted(start, place + 1, "quotation marks")
        elif opens and mark in _CLOSERS and not (mark in "'‘" and after.isdigit()):  # as in '90s
            # A quotation of several paragraphs opens each of them, and closes only the last.
            reopens = before == "\n" and opened and text[opened[-1]] == mark
            if not reopens:
                opened.append(place)
