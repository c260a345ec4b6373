"""Curly quotes, capitals and spacing."""

import re

from pasa.detection.repairs import GAP, Repair

CURLY = {"\u2018": "'", "\u2019": "'", "\u201c": '"', "\u201d": '"'}
# Up to this density, reading the quotes the wrong way costs less than a second tokenization is worth.
_CHARACTERS_PER_QUOTE = 40
_OWN_QUOTES = re.compile("[\u201e\u3001-\u9fff]")

_LOWER = "".join(filter(str.islower, map(chr, [*range(0x590), *range(0x1E00, 0x2000)])))
_SHOUT_LENGTH = 96
_STRIDE = 8
_IS_LOWER = bytes(ord("a") <= code <= ord("z") for code in range(256))
_NO_LOWER = bytes(_SHOUT_LENGTH // _STRIDE)
_SHOUTED = re.compile(f"(?<![^{_LOWER}])[^{_LOWER}]{{{_SHOUT_LENGTH},}}")
_OPENS_SENTENCE = re.compile(r"""(?:\A|[.!?:]["')]?\s|\n\n)[\s"'(*#-]{0,8}\w|\bi\b""")
_WIDE_GAP = re.compile(r"(?<=[\w,.]) {2,}(?=\w)")


def quotes(text: str, present: set[str]) -> Repair | None:
    """A word processor curls every quote, so a text that has both kinds is left as it was written."""
    found = CURLY.keys() & present
    if not found or _OWN_QUOTES.search("".join(present)):
        return None
    count = 0
    for curly in found:
        number = text.count(curly)
        if CURLY[curly] not in text or text.count(CURLY[curly]) * 4 < number:
            count += number
        else:
            found = found - {curly}
    for curly in found:
        text = text.replace(curly, CURLY[curly])
    return Repair(text, ("curly quotes",), count * _CHARACTERS_PER_QUOTE > len(text)) if count else None


def capitals(text: str, present: set[str]) -> Repair | None:
    """Long runs of capitals become sentence case. Names and acronyms cannot be told from other words."""
    if _NO_LOWER not in text[::_STRIDE].encode("ascii", "replace").translate(_IS_LOWER):
        return None
    fixed = _SHOUTED.sub(_sentence_case, text)
    return None if fixed == text else Repair(fixed, ("all capitals",), doubtful=True)


def _sentence_case(run: re.Match[str]) -> str:
    if sum(map(str.isupper, run[0])) * 2 < len(run[0]):
        return run[0]
    # The dotted capital I is the one letter that grows when it is lowered.
    lowered = run[0].replace("\u0130", "i").lower()
    return _OPENS_SENTENCE.sub(lambda start: start[0][:-1] + start[0][-1].upper()[0], lowered)


def spacing(text: str, present: set[str]) -> Repair | None:
    """Justified or padded text. A few double spaces are ordinary, and are left."""
    middle = len(text) // 2
    if "  " not in text[:150] + text[middle : middle + 150]:
        return None
    fixed, count = _WIDE_GAP.subn(lambda gap: " ".rjust(len(gap[0]), GAP), text)
    return Repair(fixed, ("extra spaces",), doubtful=True) if count >= max(10, len(text) / 40) else None
