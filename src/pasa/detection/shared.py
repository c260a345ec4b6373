"""Find marked passages that many texts of a batch hold, such as an assignment's question."""

from dataclasses import dataclass, replace

import numpy as np

from pasa.core.arrays import Ints
from pasa.detection.normalise import views
from pasa.detection.phrases import Fingerprints, Phrases, Words
from pasa.detection.sections import LONGEST
from pasa.results import Result

_FEWEST_TEXTS = 3
# Ten phrases in a row are 15 words. Answers to one question share shorter runs by chance.
_FEWEST_PHRASES = 10
# Characters of marked passages that are kept, at about 12 bytes each.
_ROOM = 10_000_000


@dataclass(frozen=True)
class SharedPassage:
    """`items` number the texts that hold it, from 0, in the order in which they were added."""

    text: str
    items: tuple[int, ...]


@dataclass(frozen=True)
class _Kept:
    text: str
    phrases: Phrases


class SharedPassages:
    """Takes a batch one text at a time, and keeps only its marked passages.

    `complete` turns False when there is no more room. Later texts are then not compared.
    """

    def __init__(self) -> None:
        self.complete = True
        self._added = self._characters = 0
        self._kept: dict[int, list[_Kept]] = {}
        self._index: _Index | None = None

    def add(self, text: str, result: Result) -> None:
        item, self._added = self._added, self._added + 1
        passages = [text[span.start : min(span.end, span.start + LONGEST)] for span in result.spans]
        self._characters += sum(map(len, passages))
        self.complete = self._characters <= _ROOM
        if passages and self.complete:
            plain = [views(passage)[0].text for passage in passages]
            self._kept[item] = [_Kept(each, Words(each).phrases()) for each in plain]
            self._index = None

    def label(self, item: int, result: Result) -> Result:
        """The result that was added as number `item`, with `shared_with` filled in."""
        if item not in self._kept:
            return result
        counts = (self._indexed().count(kept.phrases.fingerprints) for kept in self._kept[item])
        # A span's edges differ from text to text, so its typical phrase speaks for it.
        spans = (
            replace(span, shared_with=int(np.median(count)) - 1 if len(count) else 0)
            for span, count in zip(result.spans, counts, strict=True)
        )
        return replace(result, spans=tuple(spans))

    def found(self) -> list[SharedPassage]:
        """Each shared passage once, in its longest form, the most shared first."""
        stretches = [
            stretch for each in self._kept.values() for kept in each for stretch in self._common(kept)
        ]
        reported: set[int] = set()
        found = []
        for text, fingerprints in sorted(stretches, key=lambda stretch: -len(stretch[1])):
            own = set(fingerprints.tolist())
            if 2 * len(own & reported) < len(own):
                items = self._indexed().holders(fingerprints)
                if len(items) >= _FEWEST_TEXTS:
                    found.append(SharedPassage(text, items))
                    reported |= own
        return sorted(found, key=lambda passage: -len(passage.items))

    def _common(self, kept: _Kept) -> list[tuple[str, Fingerprints]]:
        """The stretches of a passage whose every phrase stands in enough texts."""
        phrases = kept.phrases
        common = self._indexed().count(phrases.fingerprints) >= _FEWEST_TEXTS
        edges = np.flatnonzero(np.diff(common, prepend=False, append=False)).reshape(-1, 2)
        return [
            (kept.text[phrases.starts[first] : phrases.ends[past - 1]], phrases.fingerprints[first:past])
            for first, past in edges
            if past - first >= _FEWEST_PHRASES
        ]

    def _indexed(self) -> "_Index":
        if self._index is None:
            self._index = _Index(self._kept)
        return self._index


class _Index:
    """Which texts hold each phrase."""

    def __init__(self, kept: dict[int, list[_Kept]]) -> None:
        own = [
            np.unique(np.concatenate([one.phrases.fingerprints for one in each])) for each in kept.values()
        ]
        fingerprints = np.concatenate(own)
        order = np.argsort(fingerprints)
        self._fingerprints = fingerprints[order]
        self._items = np.repeat(list(kept), list(map(len, own)))[order]

    def count(self, fingerprints: Fingerprints) -> Ints:
        return self._fingerprints.searchsorted(fingerprints, "right") - self._fingerprints.searchsorted(
            fingerprints
        )

    def holders(self, fingerprints: Fingerprints) -> tuple[int, ...]:
        """The texts that hold at least half of these phrases."""
        distinct = np.unique(fingerprints)
        firsts, counts = self._fingerprints.searchsorted(distinct), self.count(distinct)
        rows = [self._items[first : first + count] for first, count in zip(firsts, counts, strict=True)]
        held = np.bincount(np.concatenate(rows)) if rows else np.zeros(0)
        return tuple(np.flatnonzero(2 * held >= len(distinct)).tolist())
