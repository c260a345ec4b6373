"""Evidence along a text, as inline SVG whose size does not grow with the text."""

from collections.abc import Sequence

from pasa.results import Span, TokenDetail

_WIDTH, _HEIGHT, _MARGIN = 800, 110, 6
_MOST_BARS = 80
_TOKENS_PER_BAR = 4


def evidence_bars(detail: Sequence[TokenDetail], length: int) -> list[float]:
    """The evidence in equal stretches of a text of `length` characters."""
    bars = [0.0] * max(1, min(_MOST_BARS, len(detail) // _TOKENS_PER_BAR))
    for token in detail:
        bars[min(token.start * len(bars) // length, len(bars) - 1)] += token.evidence
    return bars


def evidence_plot(detail: Sequence[TokenDetail], spans: Sequence[Span], length: int) -> str:
    bars = evidence_bars(detail, length)
    high, low = max(*bars, 1.0), min(*bars, 0.0)
    scale, step = (_HEIGHT - 2 * _MARGIN) / (high - low), _WIDTH / len(bars)
    zero = _MARGIN + high * scale
    shapes = "".join(
        f"M{place * step + 1:.1f} {zero:.1f}v{-value * scale:.1f}h{step - 2:.1f}V{zero:.1f}z"
        for place, value in enumerate(bars)
        if value
    )
    edges = {(span.start * _WIDTH // length, span.end * _WIDTH // length) for span in spans}
    rules = "".join(f"M{left} {_HEIGHT + 4}h{max(right - left, 3)}" for left, right in sorted(edges))
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT + 26}" role="img" aria-label="Evidence along the text">'
        f'<path class="bars" d="{shapes}"/><path class="axis" d="M0 {zero:.1f}H{_WIDTH}"/>'
        f'<path class="passages" d="{rules}"/>'
        f'<text y="{_HEIGHT + 22}">start of the text</text>'
        f'<text x="{_WIDTH}" y="{_HEIGHT + 22}" text-anchor="end">character {length:,}</text></svg>'
    )
