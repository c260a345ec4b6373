"""The ways to read a text, with the damage of copying undone.

Nearly every text has one view. A second appears only when a repair might spoil what a model wrote, as with
capitals or verse; it leaves that repair out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pasa.core.arrays import Ints
from pasa.detection.repairs import GAP, Repair, characters, lines, typography
from pasa.detection.repairs.homoglyphs import homoglyphs
from pasa.results import Extent

# Letters come before lines, since a wrap is recognised by the lower-case letter after it.
_REPAIRS = (
    homoglyphs,
    typography.quotes,
    lines.quote_marks,
    typography.capitals,
    lines.wraps,
    typography.spacing,
)
_NEVER_REPLACED = frozenset("\u2018\u2019\u201c\u201d\u2013\u2014\u2026\xa3\u20ac\xe9")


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

    def offset_of(self, original: int) -> int:
        """The first character of the view that comes from `original` or later."""
        return original if self.origin is None else int(self.origin.searchsorted(original))

    def without(self, extents: Sequence[Extent]) -> "View":
        """`extents` are in order, as offsets in the original."""
        if not extents:
            return self
        edges = [
            0,
            *(self.offset_of(edge) for each in extents for edge in (each.start, each.end)),
            len(self.text),
        ]
        kept = list(map(slice, edges[::2], edges[1::2]))
        origin = np.arange(len(self.text) + 1, dtype=np.int32) if self.origin is None else self.origin
        return replace(
            self,
            text="".join(self.text[part] for part in kept),
            origin=np.concatenate([*(origin[part] for part in kept), origin[-1:]]),
        )


def views(text: str) -> list[View]:
    """Chosen without the key, the most repaired first. The shares sum to 1."""
    present = characters.unusual(text)
    view = View(text) if present <= _NEVER_REPLACED else _plain_characters(text, present)
    cautious = None
    for find in _REPAIRS:
        if cautious and (repair := find(cautious.text, present)) and not repair.doubtful:
            cautious = _apply(cautious, repair)
        if repair := find(view.text, present):
            if repair.doubtful and cautious is None:
                cautious = view
            view = _apply(view, repair)
    if cautious is None or cautious.text == view.text:
        return [view]
    return [View(each.text, each.origin, 0.5, each.disguises) for each in (view, cautious)]


def _plain_characters(text: str, present: set[str]) -> View:
    view, table = View(text), characters.substitutes(text, present)
    if repair := characters.in_context(text, present):
        view = _apply(view, repair)
    if not table:
        return view
    names = sorted({name for _, name in table.values() if name} - set(view.disguises))
    return _translate(view, {old: new for old, (new, _) in table.items()}, tuple(names))


def _apply(view: View, repair: Repair) -> View:
    repaired = View(repair.text, view.origin, disguises=view.disguises + repair.disguises)
    return _translate(repaired, {GAP: ""}) if GAP in repair.text else repaired


def _translate(view: View, table: dict[str, str], disguises: tuple[str, ...] = ()) -> View:
    """Replace characters by strings of any length. This is the one step that moves offsets."""
    text, origin = view.text, view.origin
    if resized := sorted((ord(old), len(new)) for old, new in table.items() if len(new) != 1):
        codes = np.frombuffer((text + " ").encode("utf-32-le", "surrogatepass"), "<u4")
        lengths = np.ones(max(resized[-1][0], ord(" ")) + 2, np.uint8)
        lengths[[code for code, _ in resized]] = [length for _, length in resized]
        offsets = np.arange(len(codes), dtype=np.int32) if origin is None else origin
        origin = np.repeat(offsets, lengths.take(codes, mode="clip"))
    if len(table) > 8:
        text = text.translate(str.maketrans(table))
    else:
        for old, new in table.items():
            text = text.replace(old, new)
    return View(text, origin, disguises=tuple(dict.fromkeys(view.disguises + disguises)))
