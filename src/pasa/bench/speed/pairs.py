"""Compare an engine with the mark on and off, in turns, so that drift in the machine cancels."""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy.stats import ttest_1samp

from pasa.bench.speed.figures import Row, row

# The chat rig's sampling.
TEMPERATURE, TOP_K = 0.7, 20
TOKENS = 32
PROMPT = "Why do cats purr? Explain in detail."
_LEAST_PAIRS = 3


def compare(what: str, generate: Callable[[bool], int], seconds: float) -> Row:
    """`generate(marked)` returns how many tokens it made. The ratio is the geometric mean over the pairs."""

    def rate(marked: bool) -> float:
        began = time.perf_counter()
        return generate(marked) / (time.perf_counter() - began)

    generate(True)
    rates: dict[bool, list[float]] = {True: [], False: []}
    deadline = time.perf_counter() + seconds
    while len(rates[True]) < _LEAST_PAIRS or time.perf_counter() < deadline:
        first = len(rates[True]) % 2 == 0
        for marked in (first, not first):
            rates[marked].append(rate(marked))
    logs = np.log(rates[True]) - np.log(rates[False])
    low, high = np.exp(ttest_1samp(logs, 0).confidence_interval(0.95))
    return row(
        f"{what}, mark on against off ({len(logs)} pairs, 95% interval {low:.3f} to {high:.3f})",
        float(np.median(rates[True])),
        "tokens/s",
        ratio=math.exp(logs.mean()),
    )
