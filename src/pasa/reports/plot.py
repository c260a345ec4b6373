"""Evidence along a text, as inline SVG whose size does not grow with the text."""

from collections.abc import Iterable, Sequence

from pasa.reports import wording
from pasa.results import Span, TokenDetail

_WIDTH, _HEIGHT, _MARGIN = 800, 90, 6
_MOST_BARS = 80
_TOKENS_PER_BAR = 4


def evidence_bars(detail: Sequence[TokenDetail], length: int) -> list[float]:
    """The evidence in equal stretches of a text of `length` characters."""
    bars = [0.0] * max(1, min(_MOST_BARS, len(detail) // _TOKENS_PER_BAR))
    for token in detail:
        bars[min(token.start * len(bars) // length, len(bars) - 1)] += token.evidence
    return bars


def condensed(detail: tuple[TokenDetail, ...], length: int) -> tuple[TokenDetail, ...]:
    """Detail of bounded size that gives the same bars."""
    if len(detail) <= _MOST_BARS * _TOKENS_PER_BAR:
        return detail
    kept: list[TokenDetail] = []
    for place, evidence in enumerate(evidence_bars(detail, length)):
        start = -(-place * length // _MOST_BARS)
        kept += [TokenDetail(start, start, 0, evidence / _TOKENS_PER_BAR)] * _TOKENS_PER_BAR
    return tuple(kept)


def evidence_plot(detail: Sequence[TokenDetail], spans: Sequence[Span], length: int) -> str:
    """The labels stand outside the drawing, so they keep their size when it is narrowed."""
    bars = evidence_bars(detail, length)
    high, low = max(*bars, 1.0), min(*bars, 0.0)
    scale, step = (_HEIGHT - 2 * _MARGIN) / (high - low), _WIDTH / len(bars)
    zero = _MARGIN + high * scale
    shapes = "".join(
        f"M{place * step + 1:.1f} {zero:.1f}v{-value * scale:.1f}h{step - 2:.1f}V{zero:.1f}z"
        for place, value in enumerate(bars)
        if value
    )
    whole = _rules(((span.start, span.end) for span in spans), length)
    sure = _rules((ends for ends in map(wording.sure, spans) if ends[0] < ends[1]), length)
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT + 10}" preserveAspectRatio="none" role="img" '
        'aria-label="Evidence along the text">'
        f'<path class="bars" d="{shapes}"/><path class="axis" d="M0 {zero:.1f}H{_WIDTH}"/>'
        f'<path class="rules thin" d="{whole}"/><path class="rules" d="{sure}"/></svg>'
        f'<div class="scale"><span>start of the text</span><span>character {length:,}</span></div>'
    )


def _rules(stretches: Iterable[tuple[int, int]], length: int) -> str:
    """On a grid of two units, which bounds their number."""
    drawn = {tuple(2 * (offset * _WIDTH // 2 // length) for offset in ends) for ends in stretches}
    return "".join(f"M{left} {_HEIGHT + 4}h{max(right - left, 3)}" for left, right in sorted(drawn))
