"""Which keyed value belongs to which clock. Marked text depends on every detail here, so none may change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pasa.core.arrays import Bools, Ints
from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import UsageError

BUCKETS = 256
LONGEST_CONTEXT = 3
VALUES = 2**16

DOMAIN = "layered/clocks"
_WORDING_FLAG = 1 << 31
_LANE_SHIFT = 16
_LANES_PER_BLOCK = 8

Names = NDArray[np.uint32]


@dataclass(frozen=True, eq=False)
class Layout:
    """The scheme's parameters.

    A response takes one of `lanes` independent sets of clocks, and the next one every `segment` tokens.
    Clusters with at least `common` of running text stay out of the meaning layer. A wording clock depends on
    the last `context` clusters. The first `opening` nats of a response are unkeyed, so that two answers in
    one lane part ways.

    `reasoning_ends` is no parameter, and is not stored: it follows from the tokenizer. The first of these
    token ids in a response ends its segment early, so that the visible answer has unspent clocks.
    """

    map: SemanticMap
    lanes: int = 64
    segment: int = 512
    common: float = 2e-4
    context: int = 1
    opening: float = 4.0
    reasoning_ends: frozenset[int] = frozenset()

    def __post_init__(self) -> None:
        whole = {"lanes": (1, 4096), "segment": (2, 4096), "context": (1, LONGEST_CONTEXT)}
        for name, (low, high) in {**whole, "common": (0, 1), "opening": (0, 20)}.items():
            value = getattr(self, name)
            if not (isinstance(value, int if name in whole else int | float) and low <= value <= high):
                kind = "whole number" if name in whole else "number"
                raise UsageError(f"{name} must be a {kind} from {low} to {high}, not {value!r}")
        if self.map.size < 2:
            raise UsageError("one cluster cannot carry a mark: use at least 2")

    @cached_property
    def rare(self) -> Bools:
        """Which clusters have a meaning clock."""
        return self.map.mass < self.common

    def contexts(self, tokens: Ints) -> Names:
        """Row t is the wording context after t tokens: clusters plus one, latest first, 0 where unused.

        After a fragment the context is at its longest. Some scripts are spelt with a few dozen tokens, whose
        pairs would recur in every text.
        """
        clusters = self.map.cluster_of(tokens) + 1
        rows = np.zeros((len(tokens) + 1, LONGEST_CONTEXT), np.uint32)
        fragment = self.map.fragment.take(tokens, mode="clip")
        for back in range(min(LONGEST_CONTEXT, len(tokens))):
            earlier = clusters[: len(tokens) - back]
            rows[back + 1 :, back] = earlier if back < self.context else earlier * fragment[back:]
        return rows

    def last_context(self, latest: Ints) -> Names:
        """The last row of `contexts`, without the others. Three tokens are enough."""
        clusters = self.map.cluster_of(latest).tolist()[::-1][:LONGEST_CONTEXT]
        if clusters and not self.map.fragment[min(latest[-1], len(self.map.fragment) - 1)]:
            del clusters[self.context :]
        return np.array([c + 1 for c in clusters] + [0] * (LONGEST_CONTEXT - len(clusters)), np.uint32)


def meaning_names(clusters: Ints) -> Names:
    names = np.zeros((len(clusters), 4), np.uint32)
    names[:, 0] = clusters
    return names


def wording_names(contexts: Names, buckets: Ints) -> Names:
    names = np.empty((len(buckets), 4), np.uint32)
    names[:, :3] = contexts
    names[:, 3] = buckets + _WORDING_FLAG
    return names


def is_wording(names: Names) -> Bools:
    return names[:, 3] >= _WORDING_FLAG


def lane_values(key: Key, names: Names, lane: int) -> NDArray[np.uint16]:
    """Each named clock's keyed value in one lane. A small value is an early clock."""
    block, slot = divmod(lane, _LANES_PER_BLOCK)
    return key.blocks(DOMAIN, names | np.array([0, 0, 0, block << _LANE_SHIFT], np.uint32))[:, slot]


def lane_words(names: Names, lanes: int) -> Names:
    """The cipher's input for every lane of each name, as [names, blocks, 4]. A block serves eight lanes."""
    blocks = -(-lanes // _LANES_PER_BLOCK)
    words = np.repeat(names, blocks, axis=0).reshape(len(names), blocks, 4)
    words[:, :, 3] |= np.arange(blocks, dtype=np.uint32) << _LANE_SHIFT
    return words


def all_lane_values(key: Key, names: Names, lanes: int) -> NDArray[np.uint16]:
    """`lane_values` for every lane, as [names, lanes]."""
    words = lane_words(names, lanes)
    return key.blocks(DOMAIN, words).reshape(len(names), words.shape[1] * _LANES_PER_BLOCK)[:, :lanes]
