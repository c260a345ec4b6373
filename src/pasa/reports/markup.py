"""Small pieces of HTML. Outside strings enter a report only through `escape`."""

import html
import re
from collections.abc import Iterable

# Controls, halves of surrogate pairs, and the overrides that make text display in another order.
_UNSHOWABLE = re.compile("[\0-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff\u202d\u202e]")
_LINE_BREAK = re.compile("\r\n?|\f")


def escape(text: str) -> str:
    return html.escape(_UNSHOWABLE.sub("\N{REPLACEMENT CHARACTER}", _LINE_BREAK.sub("\n", text)))


def isolated(text: str) -> str:
    """Right-to-left words stay where they were put, and do not reorder the line around them."""
    return f"<bdi>{escape(text)}</bdi>"


def facts(pairs: Iterable[tuple[str, str | None]]) -> str:
    """Named values. Those that are empty are left out."""
    rows = (f"<div><dt>{name}</dt><dd>{escape(value)}</dd></div>" for name, value in pairs if value)
    return f"<dl>{''.join(rows)}</dl>"


def warning(sentence: str) -> str:
    return f'<p class="warning">{escape(sentence)}</p>'


def caveats(claims: Iterable[tuple[str, str]]) -> str:
    said = "".join(f"<p><strong>{claim}</strong> {why}</p>" for claim, why in claims)
    return f'<div class="caveats">{said}</div>' if said else ""
