"""Each way to undo what copying does to a text.

A repair keeps the text's length, and writes `GAP` where a character goes. So only `normalise` has to think
about offsets.
"""

from typing import NamedTuple

GAP = "\0"


class Repair(NamedTuple):
    """`doubtful` means that a model may well have written the text as it stood."""

    text: str
    disguises: tuple[str, ...]
    doubtful: bool = False
