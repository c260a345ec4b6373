"""What a report tells a reader who is not a statistician."""

import math

from pasa.results import Result

HEADLINES = {
    "marked": "Watermark found",
    "not_found": "No watermark found",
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

CAVEATS = (
    (
        "A mark does not prove who wrote a text.",
        "It shows that some words probably came from a model that used one of the keys tried. They may have "
        "been quoted, allowed, produced by a tool that polished a person's draft, or planted.",
    ),
    (
        "A p-value is not the chance of guilt, nor of innocence.",
        "It is how often a text written without the key would score this high by chance. It says nothing of "
        "how likely the person was to use a model. If few texts are marked, more of the alarms are false.",
    ),
    (
        "No mark does not mean that a person wrote it.",
        "Short, formulaic, translated or heavily reworded model text often shows no mark.",
    ),
    (
        "Other vendors' marks cannot be seen.",
        "This test knows only the keys that it was given. Text from any other model or service, marked or "
        "not, looks unmarked to it.",
    ),
    (
        "The edges of a passage are estimates.",
        "A few sentences on either side may be wrongly included or left out.",
    ),
)


def meaning(result: Result, fpr: float) -> str:
    if result.verdict == "marked":
        found = (
            "This text carries the mark of a key that was tried. A text written without that key gets this "
            f"verdict by chance {_how_often(fpr)}."
        )
        return f"{found} {MATCHES[result.match]}" if result.match else found
    if result.verdict == "not_found":
        return "The evidence is too weak to call this text marked. That does not show who wrote it."
    return f"Nothing can be said about this text: {result.reason.rstrip('.')}."


def false_alarms(scored: int, fpr: float) -> str:
    texts = "text" if scored == 1 else "texts"
    return (
        f"With {scored:,} {texts} tested at a false-alarm rate of {fpr:g}, expect up to "
        f"{_plain(scored * fpr)} false alarms on average, even if none is marked."
    )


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
