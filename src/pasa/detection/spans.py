"""Put a score's passages and tokens where they stand in the text, in characters."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pasa.detection import quotations
from pasa.detection.extents import without
from pasa.detection.samples import Sample
from pasa.results import Extent, Span, TokenDetail
from pasa.schemes.protocol import Score


class Places:
    """Where a sample's tokens stand. Offsets slow the tokenizer, so few samples get one of these."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._view, self._section = sample, sample.source.view, sample.source.section
        self._offsets = sample.profile.tokenizer.encode(self._view.text, add_special_tokens=False).offsets

    def spans(self, score: Score, penalty: float) -> list[Span]:
        """`penalty` is the log of the correction for all the other samples and keys."""
        quoted, shift = quotations.quotations(self._section.text), self._section.start
        spans = []
        for passage in score.passages:
            log10_p = min(passage.log_p + penalty, 0.0) / math.log(10)
            sure = None if passage.sure is None else self._extent(passage.sure.start, passage.sure.stop)
            for part in without(self._extent(passage.start, passage.end), self._sample.source.excluded):
                span = Span(
                    part.start + shift, part.end + shift, log10_p, quotation=quotations.label(part, quoted)
                )
                if sure is not None:
                    span = replace(span, sure_start=sure.start + shift, sure_end=sure.end + shift)
                spans.append(_within(span, span))
        return spans

    def detail(self, score: Score) -> list[TokenDetail]:
        sample, place, shift = self._sample, self._view.original_offset, self._section.start
        clusters = sample.profile.map.cluster_of(sample.tokens).tolist()
        evidence = [0.0] * len(clusters) if score.evidence is None else score.evidence.tolist()
        hits = [None] * len(clusters) if score.hits is None else score.hits.tolist()
        return [
            TokenDetail(shift + place(start), shift + place(end), cluster, gain, hit)
            for (start, end), cluster, gain, hit in zip(self._offsets, clusters, evidence, hits, strict=True)
        ][: sample.own_tokens]

    def _extent(self, first: int, past: int) -> Extent:
        """Tokens `first` to `past` (exclusive), in the section's own offsets."""
        start = self._view.original_offset(self._offsets[min(first, len(self._offsets) - 1)][0])
        return Extent(
            start, self._view.original_offset(self._offsets[past - 1][1]) if past > first else start
        )


def joined(spans: Iterable[Span], excluded: Sequence[Extent]) -> tuple[Span, ...]:
    """In order. Neighbouring sections overlap, so both may have found a part of one passage.

    A section that ends in the middle of an excluded phrase cannot recognise it, so those are cut out again.
    """
    result: list[Span] = []
    for span in sorted(spans, key=lambda span: span.start):
        if result and span.start < result[-1].end:
            result[-1] = _join([result[-1], span])
        else:
            result.append(span)
    return tuple(_within(span, part) for span in result for part in without(span, excluded))


def _within(span: Span, part: Extent) -> Span:
    sure_start, sure_end = (
        None if edge is None else min(max(edge, part.start), part.end)
        for edge in (span.sure_start, span.sure_end)
    )
    return replace(span, start=part.start, end=part.end, sure_start=sure_start, sure_end=sure_end)


def _join(parts: Sequence[Span]) -> Span:
    strongest = min(parts, key=lambda span: span.log10_p or 0.0)
    longest = max(parts, key=lambda span: span.end - span.start)
    span = replace(
        strongest, start=parts[0].start, end=max(each.end for each in parts), quotation=longest.quotation
    )
    sure = [
        edge
        for each in parts
        if each.sure_start != each.sure_end
        for edge in (each.sure_start, each.sure_end)
        if edge is not None
    ]
    return replace(span, sure_start=min(sure), sure_end=max(sure)) if sure else span
