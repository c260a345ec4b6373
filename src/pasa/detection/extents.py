"""Arithmetic on stretches of a text."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence

from pasa.results import Extent


def union(extents: Iterable[Extent]) -> list[Extent]:
    """In order, with those that touch or overlap made one."""
    joined: list[Extent] = []
    for extent in sorted(extents, key=lambda extent: extent.start):
        if joined and extent.start <= joined[-1].end:
            joined[-1] = Extent(joined[-1].start, max(joined[-1].end, extent.end))
        else:
            joined.append(extent)
    return joined


def without(extent: Extent, holes: Sequence[Extent]) -> Iterator[Extent]:
    """What is left of `extent` around `holes`, which are in order and apart."""
    start = extent.start
    first = bisect_right(holes, extent.start, key=lambda hole: hole.end)
    for hole in holes[first : bisect_left(holes, extent.end, key=lambda hole: hole.start)]:
        if hole.start > start:
            yield Extent(start, hole.start)
        start = hole.end
    if start < extent.end:
        yield Extent(start, extent.end)


def overlap(one: Extent, other: Extent) -> int:
    return max(min(one.end, other.end) - max(one.start, other.start), 0)


def total_length(extents: Iterable[Extent]) -> int:
    return sum(extent.end - extent.start for extent in extents)
