"""Which column or field of a record holds the text."""

import re
from collections.abc import Sequence

from pasa.errors import UnreadableError

# The first of these that matches anything decides.
_TEXT_NAMES = (
    frozenset({"text"}),
    frozenset(
        {"content", "body", "completion", "response", "output", "answer", "message", "essay", "article"}
        | {"texts", "fulltext", "bodytext", "generatedtext", "outputtext", "responsetext", "messagetext"}
    ),
)
_NEVER_TEXT = frozenset({"id", "prompt", "question", "instruction", "input"})
_PROSE_LENGTH = 60


def canonical(name: str) -> str:
    """A name without its letter case, spaces and separators."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def find(names: Sequence[str], wanted: str) -> list[int]:
    """The places of a name. An exact match hides the looser ones."""
    exact = [place for place, name in enumerate(names) if name == wanted]
    loose = canonical(wanted)
    return exact or [place for place, name in enumerate(names) if canonical(name[:200]) == loose]


def named_text(names: Sequence[str], wanted: str | None) -> list[int]:
    """The places whose name says that they hold the text."""
    if wanted is not None:
        return find(names, wanted)
    known = [canonical(name[:200]) for name in names]
    for tier in _TEXT_NAMES:
        if places := [place for place, name in enumerate(known) if name in tier]:
            return places
    return []


def is_prose(value: object) -> bool:
    return isinstance(value, str) and len(value) >= _PROSE_LENGTH and (" " in value or not value.isascii())


def choose(names: Sequence[str], prose: Sequence[bool], wanted: str | None) -> int:
    """The text's place: by name, or else as the only one that holds prose. Never a guess between two."""
    places = named_text(names, wanted)
    if not places and wanted is None:
        places = [
            place for place, name in enumerate(names) if prose[place] and canonical(name) not in _NEVER_TEXT
        ]
    if len(places) == 1:
        return places[0]
    shown = [names[place] for place in places] or [name for name in names if name]
    listing = ", ".join(repr(name[:30]) for name in shown[:12]) or "no names"
    if places and len({names[place] for place in places}) == 1 and names[places[0]]:
        raise UnreadableError(f"{len(places)} columns are named {names[places[0]][:30]!r}: rename the others")
    if places:
        raise UnreadableError(f"the text could be any of {listing}: name one with --text-column")
    missing = "no text column" if wanted is None else f"no column {wanted!r}"
    raise UnreadableError(f"there is {missing} among {listing}: name one with --text-column")
