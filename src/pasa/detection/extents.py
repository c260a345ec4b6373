"""Arithmetic on stretches of a text."""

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
    """What is left of `extent` around `holes`, which are in order."""
    start = extent.start
    for hole in holes:
        if hole.end > start and hole.start < extent.end:
            if hole.start > start:
                yield Extent(start, hole.start)
            start = hole.end
    if start < extent.end:
        yield Extent(start, extent.end)


def overlap(one: Extent, other: Extent) -> int:
    return max(min(one.end, other.end) - max(one.start, other.start), 0)


def total_length(extents: Iterable[Extent]) -> int:
    return sum(extent.end - extent.start for extent in extents)
