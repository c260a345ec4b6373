"""Cut long texts into sections, so that the memory of detection does not grow with the text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

# Characters. A section of emoji has about four tokens for each.
LONGEST = 100_000
# Characters. This holds the longest window, 512 tokens, so no passage loses evidence to a cut.
OVERLAP = 4_000
# A byte gives one token at most, so this bounds the tokens that are held at once.
_GROUP_BYTES = 5_000_000
_LONGEST_WORD = 100


@dataclass(frozen=True)
class Section:
    """`text` begins at character `start` of text number `item`.

    Its first `own` characters are its own, and the rest are read again as the start of the next section.
    `share` is its part of the whole text's false-alarm budget.
    """

    item: int
    start: int
    text: str
    own: int
    share: float


def sections(texts: Sequence[str]) -> Iterator[Section]:
    """Nearly every text is one section. A longer one is cut into equal parts, between words if it has any."""
    for item, text in enumerate(texts):
        if len(text) <= LONGEST:
            yield Section(item, 0, text, len(text), 1.0)
            continue
        count, start = -(-len(text) // LONGEST), 0
        for number in range(1, count + 1):
            end = len(text) * number // count
            if number < count and (space := text.find(" ", end, end + _LONGEST_WORD)) > 0:
                end = space
            yield Section(item, start, text[start : end + OVERLAP], end - start, 1 / count)
            start = end


def groups(parts: Iterable[Section]) -> Iterator[list[Section]]:
    """As many sections at a time as may be tokenized together."""
    group, size = [], 0
    for part in parts:
        group.append(part)
        size += len(part.text if part.text.isascii() else part.text.encode("utf-8", "surrogatepass"))
        if size >= _GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group
