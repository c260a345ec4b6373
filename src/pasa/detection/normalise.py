"""The ways to read a text: as it is, and with the damage of copying undone."""

import re
from dataclasses import dataclass

from pasa.core.arrays import Ints

_UNENCODABLE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class View:
    """`origin[i]` is the offset in the original of character i, and has one entry more for the end.

    It is None when the offsets are unchanged. `share` is this view's part of the false-alarm budget.
    """

    text: str
    origin: Ints | None = None
    share: float = 1.0
    disguises: tuple[str, ...] = ()

    def original_offset(self, offset: int) -> int:
        return offset if self.origin is None else int(self.origin[offset])


def views(text: str) -> list[View]:
    """Chosen without the key. The shares sum to 1."""
    return [View(_UNENCODABLE.sub("\N{REPLACEMENT CHARACTER}", text))]
