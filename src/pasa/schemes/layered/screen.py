"""A quick look at a text before the full model-free test, for sweeps in which nearly every text is unmarked.

The screen weights each clock by its cluster's frequency alone. A text that it finds plainly unmarked gets a
p-value of 1. That can only raise a p-value, so the false-alarm rate holds.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.layered import fitted
from pasa.schemes.layered.reading import Reading, read_by_frequency
from pasa.schemes.layered.scheme import Layered
from pasa.schemes.layered.totals import best_lanes
from pasa.schemes.protocol import Scheme, Score

# A rough log p-value. About one unmarked text in fifteen is under it, and goes on to the full test.
_WORTH_TESTING = math.log(0.1)
# At a laxer level than this, the screen would lose too many of the texts that the full test finds.
LAXEST_LEVEL = 1e-3


@dataclass(frozen=True)
class _Glance:
    scheme: Layered
    tokens: Ints
    rough: Reading

    @cached_property
    def full(self) -> Reading:
        return Layered.read(self.scheme, self.tokens)


class _Screened(Layered):
    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> Reading | _Glance:  # type: ignore[override]
        if masses is not None or not len(tokens):
            return super().read(tokens, masses)
        return _Glance(self, tokens, read_by_frequency(self, fitted.shipped(), self._classes, tokens))

    def score(self, reading: Reading | _Glance, key: Key, detail: bool = False) -> Score:
        if isinstance(reading, _Glance):
            estimate = float(best_lanes(self, reading.rough, key).estimates.min())
            if estimate > _WORTH_TESTING and not detail:
                return Score(0.0, -estimate)
        return super().score(_in_full(reading), key, detail)

    def likeliest_tenant(self, reading: Reading | _Glance, key: Key, tenants: Sequence[str]) -> str:
        return super().likeliest_tenant(_in_full(reading), key, tenants)

    @cached_property
    def _classes(self) -> Ints:
        """(clusters, 2 layers)."""
        return fitted.shipped().classes_by_frequency[fitted.frequency_bands(self.map.mass)]


def screened(scheme: Scheme) -> Scheme:
    """The same scheme behind a screen. One that has none is unchanged."""
    if type(scheme) is not Layered:
        return scheme
    return _Screened(**{each.name: getattr(scheme, each.name) for each in fields(scheme)})


def _in_full(reading: Reading | _Glance) -> Reading:
    return reading.full if isinstance(reading, _Glance) else reading
