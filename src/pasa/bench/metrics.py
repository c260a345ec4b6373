"""Figures with 95% intervals, as pure functions of arrays."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypedDict

import numpy as np
from scipy import stats

from pasa.core.arrays import Bools, Floats, Ints

_RESAMPLES = 400
_ROC_RATES = np.concatenate([np.geomspace(1e-3, 0.1, 13), np.linspace(0.2, 1, 9)])


class Figure(TypedDict):
    value: float
    low: float
    high: float
    n: int


def figure(value: float, low: float, high: float, n: int) -> Figure:
    value, low, high = (float(f"{number:.5g}") for number in (value, min(low, value), max(high, value)))
    return {"value": value, "low": low, "high": high, "n": n}


def share(flags: Bools | Sequence[bool]) -> Figure:
    """Wilson's interval."""
    hits, n = int(np.count_nonzero(flags)), int(np.size(flags))
    interval = stats.binomtest(hits, n).proportion_ci(method="wilson")
    return figure(hits / n, interval.low, interval.high, n)


def share_of_rows(flags: Bools) -> Figure:
    """From a row for each text and a column for each draw.

    A text's draws are not independent, so the interval is that of one draw a text, rounded outwards.
    """
    hits, places = np.count_nonzero(flags) / flags.shape[1], np.arange(len(flags))
    low, high = share(places < math.floor(hits))["low"], share(places < math.ceil(hits))["high"]
    return figure(hits / len(flags), low, high, len(flags))


def mean(values: Floats | Iterable[float], least: float = 0, most: float = math.inf) -> Figure:
    """Student's interval, kept within the values that are possible."""
    array = np.fromiter(values, float)
    n, centre = len(array), float(array.mean())
    spread = stats.t.ppf(0.975, n - 1) * stats.sem(array) if n > 1 else 0
    return figure(centre, max(centre - spread, least), min(centre + spread, most), n)


def geometric_mean(logs: Iterable[float]) -> Figure:
    logged = mean(logs, -math.inf)
    return figure(math.exp(logged["value"]), math.exp(logged["low"]), math.exp(logged["high"]), logged["n"])


def median(values: Iterable[float]) -> Figure:
    """The interval between order statistics, which assumes nothing of the distribution."""
    ordered = np.sort(np.fromiter(values, float))
    outside = max(int(stats.binom.ppf(0.025, len(ordered), 0.5)) - 1, 0)
    return figure(float(np.median(ordered)), ordered[outside], ordered[-1 - outside], len(ordered))


def false_alarms(log10_p: Floats, level: float) -> tuple[Figure, Figure]:
    """The mean rate and the worst key's, from a row for each text and a column for each key.

    Texts share keyed values, so only keys are independent: the interval also covers Student's over them.
    """
    flags = log10_p <= math.log10(level)
    pooled, by_key = share(flags), flags.mean(axis=0)
    over_keys = mean(by_key, most=1)
    return _widened(pooled, over_keys["low"], over_keys["high"]), share(flags[:, by_key.argmax()])


def ranks(log10_p: Floats, statistic: Floats) -> Floats:
    """A score that orders by p-value, and by the scheme's own statistic where p-values tie, as at p = 1."""
    pairs = np.column_stack([-log10_p.ravel(), statistic.ravel()])
    return np.unique(pairs, axis=0, return_inverse=True)[1].reshape(log10_p.shape).astype(np.float64)


def auroc(positives: Floats, negatives: Floats) -> Figure:
    """`negatives` has a row for each text, and a column for each key."""

    def area(marked: Floats, human: Floats) -> float:
        ordered = np.sort(human, axis=None)
        below = ordered.searchsorted(marked, "left") + ordered.searchsorted(marked, "right")
        return float(below.mean() / 2 / ordered.size)

    return figure(area(positives, negatives), *_bootstrap(area, positives, negatives), len(positives))


def fitted_detection(positives: Floats, negatives: Floats, rate: float, keys: Ints | None = None) -> Figure:
    """The share above a threshold that flags at most `rate` of the negatives.

    Given each positive's key, every key gets a threshold of its own.
    """

    def found(marked: Floats, human: Floats) -> Bools:
        if keys is None:
            return marked[:, 0] > _threshold(human.ravel(), rate)
        return marked[:, 0] > _threshold(human, rate)[marked[:, 1].astype(int)]

    marked = np.column_stack([positives, np.zeros(len(positives)) if keys is None else keys.astype(float)])
    low, high = _bootstrap(lambda ours, theirs: float(found(ours, theirs).mean()), marked, negatives)
    return _widened(share(found(marked, negatives)), low, high)


def roc(positives: Floats, negatives: Floats) -> list[list[float]]:
    """Pairs of false-alarm rate and detection rate, down to the least rate that the negatives can show."""
    rates = _ROC_RATES[negatives.size * _ROC_RATES >= 1]
    return [
        [round(float(rate), 4), round(float((positives > _threshold(negatives.ravel(), rate)).mean()), 3)]
        for rate in rates
    ]


def overlap(truth: tuple[int, int], spans: Iterable[Sequence[int]]) -> float:
    """Intersection over union, in characters."""
    wanted, found = set(range(*truth)), {place for start, end in spans for place in range(start, end)}
    return len(wanted & found) / max(len(wanted | found), 1)


def word_grams(text: str, n: int) -> list[tuple[str, ...]]:
    words = text.lower().split()
    return list(zip(*(words[i:] for i in range(n)), strict=False))


def repetition(text: str) -> float:
    """The share of word 4-grams that have already occurred in the text."""
    grams = word_grams(text, 4)
    return 1 - len(set(grams)) / len(grams) if grams else 0.0


def likeness(texts: Sequence[str]) -> list[float]:
    """For each text, the largest share of its word 4-grams that any one other text also has."""
    grams = [set(word_grams(text, 4)) for text in texts]
    return [
        max((len(own & other) for other in grams if other is not own), default=0) / max(len(own), 1)
        for own in grams
    ]


def _threshold(negatives: Floats, rate: float) -> Any:
    """Along the first axis, the least value that at most `rate` of the negatives exceed."""
    allowed = math.floor(rate * len(negatives) + 1e-9)
    if allowed >= len(negatives):
        return np.full(negatives.shape[1:], -np.inf)
    return np.sort(negatives, axis=0)[-1 - allowed]


def _bootstrap(measure: Callable[[Any, Any], float], *samples: Floats) -> tuple[float, float]:
    """Whole rows are resampled, since one text's scores under several keys need not be independent."""
    rng = np.random.default_rng(0)
    values = [
        measure(*(rows[rng.integers(len(rows), size=len(rows))] for rows in samples))
        for _ in range(_RESAMPLES)
    ]
    low, high = np.quantile(values, [0.025, 0.975])
    return float(low), float(high)


def _widened(given: Figure, low: float, high: float) -> Figure:
    return figure(given["value"], min(given["low"], low), max(given["high"], high), given["n"])
