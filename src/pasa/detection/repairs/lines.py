"""E-mail quote marks, hard wraps and the hyphens at their ends."""

import re
from bisect import bisect_left
from functools import cached_property
from itertools import islice
from statistics import median

from pasa.detection.repairs import GAP, Repair

_QUOTE_MARKS = re.compile(r"^ ?(?:> ?){1,32}", re.MULTILINE)
_MAYBE_WRAPPED = re.compile(r"\n[ \t]{0,40}[^\W\dA-Z_]")
_LIST_ITEM = re.compile(r"(?:[-*•#]+|\d{1,2}[.)])\s|[|`]")
_CODE = re.compile(r"[={}]|\w\(|^(?:def|import|from|return) ")
_UNSPACED = re.compile("[\u0e00-\u0eff\u3000-\u9fff\uff00-\uffef]")
_WORD = re.compile(r"\w+(?:-\w+)*")
_CLOSERS = tuple('.!?:;"”)]}。！？：।؟')
_COMPOUND_HEADS = frozenset(
    [
        "self",
        "well",
        "non",
        "all",
        "half",
        "high",
        "low",
        "long",
        "short",
        "full",
        "year",
        "first",
        "second",
        "third",
        "two",
        "three",
        "four",
        "five",
    ]
)
_SHORTEST, _LONGEST = 20, 200
_NEARBY_LINES = 8
_PROSE_WIDTH = 55


def quote_marks(text: str, present: set[str]) -> Repair | None:
    if ">" not in text:
        return None
    fixed, count = _QUOTE_MARKS.subn(lambda marks: GAP * len(marks[0]), text)
    return Repair(fixed, ("e-mail quote marks",)) if count > 1 else None


def wraps(text: str, present: set[str]) -> Repair | None:
    """Breaks in mid-sentence give the width away. Other lines near them that fill it were wrapped too."""
    if len(list(islice(_MAYBE_WRAPPED.finditer(text), 2))) < 2:
        return None
    lines = text.split("\n")
    bare = [line.strip(" \t") for line in lines]
    telling = [place for place in range(len(bare) - 1) if _in_mid_sentence(bare[place], bare[place + 1])]
    if len(telling) < 2:
        return None
    joined = [place for place in range(len(bare) - 1) if _is_wrapped(bare, place, telling)]
    if len(joined) < 2:
        return None
    hyphens, breaks = _Hyphens(text), ["\n"] * (len(lines) - 1) + [""]
    for place in joined:
        line, following = lines[place].rstrip(" \t"), lines[place + 1]
        attached = re.search(r"\w[-—]$", line[-2:]) or _UNSPACED.match(line[-1])
        if attached and hyphens.splits_a_word(line, bare[place + 1]):
            line = line[:-1]
        lines[place], breaks[place] = line.ljust(len(lines[place]), GAP), GAP if attached else " "
        lines[place + 1] = following.lstrip(" \t").rjust(len(following), GAP)
    # Verse and code also break in mid-sentence, but their lines are short or full of symbols.
    narrow = median(len(bare[place]) for place in joined) < _PROSE_WIDTH
    code = sum(bool(_CODE.search(bare[place])) for place in joined) * 3 > len(joined)
    disguises = ("hard wraps", "split words") if hyphens.removed else ("hard wraps",)
    return Repair("".join(map(str.__add__, lines, breaks)), disguises, narrow or code)


def _in_mid_sentence(line: str, following: str) -> bool:
    first = following[:1]
    continues = first.isalpha() and not first.isupper() and not line.endswith(_CLOSERS)
    return continues and _SHORTEST <= len(line) <= _LONGEST


def _is_wrapped(lines: list[str], place: int, telling: list[int]) -> bool:
    line, following = lines[place], lines[place + 1]
    if not line or not following or _LIST_ITEM.match(following):
        return False
    middle = bisect_left(telling, place)
    near = [
        other for other in telling[max(middle - 2, 0) : middle + 3] if abs(other - place) <= _NEARBY_LINES
    ]
    widths = [len(lines[other]) for other in near if other != place]
    if not widths:
        return False
    # Type of varying width fits more letters on some lines than on others.
    needed = len(line) + 1 + len(following[:30].partition(" ")[0])
    return needed >= (0.7 if place in near else 0.9) * median(widths) and len(line) <= 1.5 * max(widths)


class _Hyphens:
    """Tells "exam-ple" from "well-known" by the text's own vocabulary, which works in any language."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.removed = False

    @cached_property
    def _words(self) -> set[str]:
        unbroken = re.sub(r"\b\w+-[ \t]*\n[ \t]*\w+", " ", self._text)
        return set(_WORD.findall(unbroken.lower()))

    def splits_a_word(self, line: str, following: str) -> bool:
        if not (line.endswith("-") and line[-2].isalpha() and following[0].islower()):
            return False
        head, after = _WORD.findall(line[-60:].lower())[-1], _WORD.match(following)
        tail = after[0] if after else ""
        if head + tail not in self._words and (
            f"{head}-{tail}" in self._words
            or head.rpartition("-")[2] in _COMPOUND_HEADS
            or (min(len(head), len(tail)) > 3 and {head, tail} <= self._words)
        ):
            return False
        self.removed = True
        return True
