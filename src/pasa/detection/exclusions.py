"""Find the parts of a text that are known not to be its author's, such as the question that it answers.

Nothing here sees a key, so what is left is as good a sample as any text, and its p-value stays valid.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pasa.detection.extents import union
from pasa.detection.normalise import View, views
from pasa.detection.phrases import PHRASE_LENGTH, Fingerprints, Words
from pasa.detection.sections import sections
from pasa.errors import UsageError
from pasa.results import Extent

# An excluded phrase takes with it the punctuation that clings to it, and the space after.
_CLINGING = 8
_BEFORE = re.compile(r"(?<!\S)[^\w\s]+\Z")
_AFTER = re.compile(rf"[^\w\s]{{0,{_CLINGING}}}\s*")


class Exclusions:
    """A text shorter than a phrase is looked for whole."""

    def __init__(self, texts: Sequence[str] = ()) -> None:
        self.sha256 = tuple(
            hashlib.sha256(text.encode("utf-8", "surrogatepass")).hexdigest() for text in texts
        )
        by_length: dict[int, list[Fingerprints]] = defaultdict(list)
        wordless = set(range(len(texts)))
        for section in sections(texts):
            for view in views(section.text):
                words = Words(view.text)
                if length := min(words.length, PHRASE_LENGTH):
                    by_length[length].append(words.phrases(length).fingerprints)
                    wordless.discard(section.item)
        if wordless:
            raise UsageError(
                f"text {min(wordless) + 1} to exclude has no words: check that it is the right one"
            )
        self._known = {length: np.sort(np.concatenate(parts)) for length, parts in by_length.items()}

    def find(self, view: View) -> list[Extent]:
        """What to leave out, in order, as offsets in the text that `view` was made from."""
        if not self._known:
            return []
        words = Words(view.text)
        found: list[Extent] = []
        for length, known in self._known.items():
            phrases = words.phrases(length)
            matches = (
                known.take(known.searchsorted(phrases.fingerprints), mode="clip") == phrases.fingerprints
            )
            found += map(Extent, phrases.starts[matches].tolist(), phrases.ends[matches].tolist())
        widened = union(_widen(view.text, extent) for extent in union(found))
        return [Extent(view.original_offset(each.start), view.original_offset(each.end)) for each in widened]


def _widen(text: str, extent: Extent) -> Extent:
    before = _BEFORE.search(text, max(extent.start - _CLINGING, 0), extent.start)
    after = _AFTER.match(text, extent.end)
    return Extent(before.start() if before else extent.start, after.end() if after else extent.end)
