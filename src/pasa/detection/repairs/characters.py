"""Characters that stand for others, or for nothing."""

import re
import unicodedata
from functools import lru_cache

from pasa.detection.repairs import GAP, Repair

_PLAIN = bytes([9, 10, *range(32, 127)])
_JOINER_RANGES = "\u200c-\u200f\ufe00-\ufe0f"
_JOINER = re.compile(f"[{_JOINER_RANGES}]")
# Joiners and selectors are part of the spelling in Hebrew, Arabic and Indic scripts, and of emoji.
_NEEDS_JOINERS = "\u0590-\u1cff\u203c-\u2bff\U0001f000-\U0001faff"
_STRAY_JOINERS = re.compile(f"(?<![{_NEEDS_JOINERS}{_JOINER_RANGES}])[{_JOINER_RANGES}]+")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]{0,40}m")
_BLANKS = frozenset("\u034f\u115f\u1160\u3164\uffa0")
_MARK = re.compile("[\u0300-\u034e\u1161-\u11c2\u3099\u309a]")
_DECOMPOSED = re.compile(f".{_MARK.pattern}{{1,4}}")
_EAST_ASIAN = re.compile("[\u3001-\u9fff\uac00-\ud7af]")
_CHARACTERS_PER_SPACE = 100
_LATIN_LIGATURES = frozenset("\ufb00\ufb01\ufb02\ufb03\ufb04\ufb05\ufb06")

# For each character: what it becomes, and the name of the disguise, if it is one.
Substitutes = dict[str, tuple[str, str | None]]


def unusual(text: str) -> set[str]:
    """The characters that are not printable ASCII, tab or newline."""
    rest = text.encode("utf-8", "surrogatepass").translate(None, _PLAIN)
    return set(rest.decode("utf-8", "surrogatepass"))


def in_context(text: str, present: set[str]) -> Repair | None:
    """Settle the characters whose meaning depends on their neighbour."""
    fixed, kinds = text, "".join(present)
    disguises: tuple[str, ...] = ()
    if "\r" in present:
        fixed = fixed.replace("\r\n", GAP + "\n")
    if "\xad" in present:
        fixed = fixed.replace("\xad\n", "-\n").replace(f"\xad{GAP}\n", f"-{GAP}\n")
    for pattern, possible in ((_STRAY_JOINERS, _JOINER.search(kinds)), (_COLOUR_CODE, "\x1b" in present)):
        if possible and pattern.search(fixed):
            fixed, disguises = pattern.sub(lambda run: GAP * len(run[0]), fixed), ("invisible characters",)
    if _MARK.search(kinds):
        fixed = _DECOMPOSED.sub(_compose, fixed)
    return None if fixed == text else Repair(fixed, disguises)


def _compose(letter: re.Match[str]) -> str:
    composed = unicodedata.normalize("NFC", letter[0])
    return composed.ljust(len(letter[0]), GAP) if len(composed) < len(letter[0]) else letter[0]


def substitutes(text: str, present: set[str]) -> Substitutes:
    east_asian = _EAST_ASIAN.search("".join(present)) is not None
    table = {character: new for character in present if (new := _substitute(character, east_asian))}
    spaces = [character for character, (new, _) in table.items() if new == " "]
    # Models write the odd typographic space themselves. Copying leaves many, or puts them between words.
    if sum(map(text.count, spaces)) * _CHARACTERS_PER_SPACE < len(text):
        for space in spaces:
            if space != "\xa0" or text.count(space) == text.count(" " + space):
                del table[space]
    return table


@lru_cache(maxsize=1 << 14)
def _substitute(character: str, east_asian: bool) -> tuple[str, str | None] | None:
    category, code = unicodedata.category(character), ord(character)
    if character in "\r\v\f\x85\u2028\u2029":
        return "\n", None
    if category == "Cs":
        return "\N{REPLACEMENT CHARACTER}", None
    if category in ("Cc", "Cf") or character in _BLANKS or 0xE0000 <= code <= 0xE01EF:
        spelling = _JOINER.match(character) or 0x600 <= code <= 0x8FF
        return None if spelling else ("", "invisible characters")
    if category == "Zs":
        return None if east_asian and character == "\u3000" else (" ", "unusual spaces")
    if character in "\u2010\u2011":
        return "-", "unusual hyphens"
    plain = unicodedata.normalize("NFKC", character)
    if character in _LATIN_LIGATURES:
        return plain, "ligatures"
    wide = 0xFF01 <= code <= 0xFF5E and (plain.isalpha() or not east_asian)
    styled = (0x1D400 <= code <= 0x1D7FF or character == "\u210e") and plain.isascii()
    return (plain, "homoglyphs") if wide or styled else None
