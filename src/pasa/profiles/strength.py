"""Settings that are valid, and yet leave too little of the mark to be found.

Only a new profile is held to these limits. Just past each, under a quarter of simulated chat answers of 200
tokens were found, where the defaults find nearly all.
"""

from collections.abc import Iterator

from pasa.errors import UsageError
from pasa.schemes.layered.layout import Layout
from pasa.schemes.paper import Paper
from pasa.schemes.protocol import Scheme

_SHORTEST_SEGMENT = 64
_FEWEST_CLOCKS = 1000
_FEWEST_UNIFORMS = 64
_LEAST_ALPHA, _LEAST_MARKED_MASS = 0.05, 0.4


def require_findable(scheme: Scheme) -> None:
    if fault := next(_faults(scheme), None):
        raise UsageError(f"with these settings the mark would hardly ever be found: {fault}")


def _faults(scheme: Scheme) -> Iterator[str]:
    if isinstance(scheme, Layout):
        # A window is tested in one lane, so a segment must hold enough to pay for the search on its own.
        costly = scheme.lanes > Layout.lanes or scheme.opening > Layout.opening
        if scheme.segment < (least := _SHORTEST_SEGMENT * (2 if costly else 1)):
            yield f"a lane would change too soon, so raise segment to at least {least}"
        # A keyed value is evidence only once.
        if scheme.map.size ** (scheme.context + 1) < _FEWEST_CLOCKS:
            yield f"{scheme.map.size} clusters give too few clocks, so use the fine map or more clusters"
    elif isinstance(scheme, Paper):
        if scheme.alpha < (least_alpha := max(_LEAST_ALPHA, _LEAST_MARKED_MASS / scheme.map.size)):
            yield f"most steps would overflow, so raise alpha to at least {least_alpha:.3g}"
        if scheme.map.size**scheme.window * (scheme.map.size + 1) < _FEWEST_UNIFORMS:
            yield "there would be too few contexts, so raise window or the clusters"
