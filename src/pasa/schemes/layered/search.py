"""Test every window of a text in every lane, under one key or many."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pasa.core.keys import Key
from pasa.results import Match
from pasa.schemes.layered import passages
from pasa.schemes.layered.layout import DOMAIN, Layout, Names, is_wording, lane_words
from pasa.schemes.layered.reading import Reading
from pasa.schemes.layered.totals import (
    Leaders,
    Part,
    best_lanes,
    best_sum,
    class_counts,
    corrected,
    leaders,
    score_window,
)
from pasa.schemes.layered.weights import Values
from pasa.schemes.protocol import Score

# The wording layer alone must reach this log p-value, in the best window and lane.
_VERBATIM = math.log(1e-3)
# Keyed values that are scored at once. So many stay in the processor's cache.
_BLOCK_VALUES = 100_000
# Nats expected of one observation. With a surrogate, most in chat fall short, and together tell little.
_WORTH_SCREENING = 0.005
# For each key, at about 2 kB for each thread. Past this, memory stays flat.
_READY_TENANTS = 2048


class TenantKeys:
    """The tenants of one key. Setting up a cipher costs more than scoring with it, so some are kept ready."""

    def __init__(self, key: Key) -> None:
        self._key = key
        self._ready: dict[str, Key] = {}

    def blocks(self, names: Sequence[str], words: Names) -> Values:
        """(tenants, clocks, blocks, 8) keyed values, for `words` of (clocks, blocks, 4)."""
        missing = [name for name in names if name not in self._ready]
        if missing and len(self._ready) + len(missing) > _READY_TENANTS:
            return self._key.tenant_blocks(names, DOMAIN, words)
        self._ready.update({name: self._key.for_tenant(name) for name in missing})
        return np.array([self._ready[name].blocks(DOMAIN, words) for name in names])


def search(layout: Layout, reading: Reading, key: Key, detail: bool) -> Score:
    if not reading.length:
        return Score(0.0, -math.inf)
    found = best_lanes(layout, reading, key)
    best = best_sum(layout, reading, found)
    # This is worked out even when it is plainly 1, so that the time taken does not tell.
    log_p = corrected(reading, best.counts, best.total, best.tries, best.log_share)

    def explain() -> Score:
        located = passages.locate(layout, reading, key, found, best, log_p)
        match = _match(reading, key, found, best.parts[0])
        return Score(log_p, -best.estimate, located.passages, match, located.evidence)

    return explain() if detail else Score(log_p, -best.estimate, explain=explain)


def likeliest_tenant(layout: Layout, reading: Reading, keys: TenantKeys, tenants: Sequence[str]) -> str:
    """Every lane of every tenant is one column of keyed values, so one pass finds the best."""

    def values_of(names: Names) -> Iterator[Values]:
        words = lane_words(names, layout.lanes)
        step = max(_BLOCK_VALUES // max(len(names) * layout.lanes, 1), 1)
        for first in range(0, len(tenants), step):
            blocks = keys.blocks(tenants[first : first + step], words)
            # From (tenants, clocks, blocks, 8) to (clocks, tenants * lanes), moving 16 bytes at a time.
            count, width = len(blocks), 8 * words.shape[1]
            by_clock = np.ascontiguousarray(blocks.view("V16").swapaxes(0, 1)).view(np.uint16)
            yield by_clock.reshape(len(names), count, width)[:, :, : layout.lanes].reshape(
                len(names), count * layout.lanes
            )

    telling = reading.only(reading.weights.expected_nats[reading.classes] >= _WORTH_SCREENING)
    found = leaders(layout, telling, len(tenants) * layout.lanes, values_of)
    return tenants[best_sum(layout, telling, found).parts[0].column // layout.lanes]


def _match(reading: Reading, key: Key, found: Leaders, part: Part) -> Match:
    start, end = int(found.windows.starts[part.window]), int(found.windows.ends[part.window])
    scored = score_window(reading, key, part.column, start, end)
    wording = is_wording(reading.names[scored.observations])
    counts = class_counts(reading, scored.observations[wording])
    log_tail = reading.weights.laws.log_tail(counts, int(scored.scores[wording].sum()))
    return "verbatim" if log_tail <= _VERBATIM else "vocabulary"
