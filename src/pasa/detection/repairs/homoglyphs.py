"""Letters swapped for their look-alikes in another script.

Only a word that mixes scripts shows that this happened, so real Cyrillic or Greek is left alone.
"""

import re
from functools import lru_cache

from pasa.detection.repairs import Repair

# Each pair is the foreign letters, then the Latin ones that they resemble.
_RUSSIAN = ("аеорсухАВЕКМНОРСТХ", "aeopcyxABEKMHOPCTX")
_GREEK = ("ονΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "ovABEZHIKMNOPTYX")
_OTHERS = (
    ("іјѕԁһԛԝӏѵүІЈЅԚԜӀҮУ", "ijsdhqwlvyIJSQWIYY"),
    ("αικρυχϲϳϹϜ", "aikpuxcjCF"),
    ("ոսօհցզՍՕՏԼ", "nuohgqUOSL"),
    ("ɑɡⅰⅼⅽⅾⅿⅴⅹⅠⅬⅭⅮⅯⅤⅩ", "agilcdmvxILCDMVX"),
    ("ᎪᏴᏟᎠᎬᏀᎻᎫᏦᏞᎷᏢᏒᏚᎢᏙᎳᏃ", "ABCDEGHJKLMPRSTVWZ"),
)
_FOREIGN, _LATIN = ("".join(side) for side in zip(_RUSSIAN, _GREEK, *_OTHERS, strict=True))
_TWINS = frozenset(_FOREIGN)
_INTO = {
    "latin": str.maketrans(_FOREIGN, _LATIN),
    "cyrillic": str.maketrans(*reversed(_RUSSIAN)),
    "greek": str.maketrans(*reversed(_GREEK)),
}
_SCRIPT_LETTERS = {
    "cyrillic": re.compile("[\u0400-\u052f]"),
    "greek": re.compile("[\u0370-\u03ff\u1f00-\u1fff]"),
}
_SEAM = re.compile(f"[A-Za-z][{_FOREIGN}\u0370-\u052f]|[{_FOREIGN}\u0370-\u052f][A-Za-z]")
_WORD = re.compile(r"[^\W\d_]{1,64}")
# Symbols such as "TNFα" mix scripts by right.
_SYMBOLS = frozenset("αικνρυχ")
_A_FEW = 4


def homoglyphs(text: str, present: set[str]) -> Repair | None:
    twins = _TWINS & present
    if not twins or not _SEAM.search(text):
        return None
    script = next(filter(None, (_script(word[0]) for word in _WORD.finditer(text))), "latin")
    disguised: set[str] = set()
    changed = foreign = 0

    def restore(match: re.Match[str]) -> str:
        """A word made only of look-alikes follows its neighbours, once their script is known to be mixed."""
        nonlocal script, changed, foreign
        word = match[0]
        script = _script(word) or script
        foreign += script != "latin"
        if _SEAM.search(word):
            disguised.add(script)
        elif (script != "latin" and script not in disguised) or _opens_another_script(match, script):
            return word
        restored = word.translate(_INTO[script])
        changed += restored != word
        return restored

    fixed = _WORD.sub(restore, text)
    # A model that writes Cyrillic or Greek slips in a Latin letter now and then.
    multilingual = foreign * 4 > changed
    if not disguised or not changed or (changed <= _A_FEW and (multilingual or twins <= _SYMBOLS)):
        return None
    return Repair(fixed, ("homoglyphs",), doubtful=multilingual)


def _opens_another_script(word: re.Match[str], script: str) -> bool:
    following = None if _script(word[0]) else _WORD.search(word.string, word.end(), word.end() + 80)
    return following is not None and _script(following[0]) not in (None, script)


@lru_cache(maxsize=1 << 14)
def _script(word: str) -> str | None:
    """The script of the letters that have no look-alike, or None if there are none."""
    own = "".join(letter for letter in word if letter not in _TWINS)
    latin = sum(letter < "\u0250" and letter not in _RUSSIAN[1] + "v" for letter in own)
    for script, letters in _SCRIPT_LETTERS.items():
        if len(letters.findall(own)) > latin:
            return script
    return "latin" if latin else None
