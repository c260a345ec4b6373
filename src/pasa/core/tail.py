"""The upper tail of a sum of independent integer scores, each drawn from one of a few known laws.

Say that one class of observation scores 0 or 3, with chances 3/4 and 1/4. For two such observations,
`log_tail(counts=[2], total=6)` is log(1/16). The law of a sum is the convolution of its parts' laws, which is
a product of their Fourier transforms. But a plain FFT loses any tail under about 1e-16 in rounding. So each
law is first tilted, multiplied by exp(tilt * score), until the sum's mean lies near the total. The tail is
then in the middle of the tilted law, and undoing the tilt gives it to full relative precision.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pasa.core.arrays import Floats, Ints

# Tilts are tabulated: 0, then steps of 14% between these two, each times the widest range of one score.
# Any tilt gives the right tail, and one near the best keeps the FFT short.
_TILTS, _LEAST_TILT, _MOST_TILT = 64, 0.05, 200
# The law of a long sum is smooth, so all but its first few bands of frequencies are negligible.
_BAND = 32
_LOG_NEGLIGIBLE = -32.0  # nats: 1e-14, about the rounding error of an FFT in float64
# Spectra that are kept, times their classes. Each class takes 8 bytes a point, about 30 kB.
_CACHED_CLASSES = 1536


@dataclass(frozen=True)
class _Spectrum:
    """The log characteristic functions of the tilted laws, with a column for each class.

    In `logs` each frequency has two rows, its real part and its imaginary part, so that one real product with
    the counts gives the sum's. `ceilings` has a row for each band: the largest real part in it or after it.
    """

    logs: Floats
    ceilings: Floats


class ScoreLaws:
    """`scores[c, l]` is what an observation of class c earns at level l, of probability `chances[l]`."""

    def __init__(self, scores: Ints, chances: Floats) -> None:
        self._scores = scores.astype(np.int64)
        self._widest = max(int(np.ptp(self._scores, axis=1).max()), 1)
        self._tilts = np.concatenate([[0], np.geomspace(_LEAST_TILT, _MOST_TILT, _TILTS - 1) / self._widest])
        top = self._scores.max(axis=1)
        # (tilts, classes, levels). Taking off each class's top score keeps the exponential from overflowing.
        weights = chances * np.exp(self._tilts[:, None, None] * (self._scores - top[:, None]))
        totals = weights.sum(axis=2)
        self._tilted = weights / totals[..., None]
        self._top, self._bottom = top, self._scores.min(axis=1)
        # These three are (classes, tilts), so that a product with the counts gives those of a sum.
        self._cumulant = (np.log(totals) + self._tilts[:, None] * top).T
        mean = (self._tilted * self._scores).sum(axis=2)
        self._mean = mean.T
        self._variance = (self._tilted * (self._scores - mean[..., None]) ** 2).sum(axis=2).T
        self._log_spectrum = lru_cache(max(_CACHED_CLASSES // len(scores), 16))(self._compute_log_spectrum)

    def estimate(self, counts: Floats, totals: Floats) -> Floats:
        """A rough log tail for many sums at once. It ranks them; it is never reported.

        `counts` is (sums, classes) and `totals` is (sums,). This is Chernoff's bound at the best tilt, with
        the saddle-point correction.
        """
        bounds = counts @ self._cumulant - totals[:, None] * self._tilts
        rows, best = np.arange(len(totals)), bounds.argmin(axis=1)
        deviation = np.sqrt((counts @ self._variance)[rows, best])
        return bounds[rows, best] - np.log1p(self._tilts[best] * deviation * math.sqrt(2 * math.pi))

    def log_tail(self, counts: Floats, total: int) -> float:
        """log P(sum >= total), for `counts[c]` observations of each class.

        It never errs on the low side: mass that wraps round the FFT's circle can only raise the answer.
        """
        if total <= counts @ self._bottom:
            return 0.0
        if total > counts @ self._top:
            return -math.inf
        bounds = counts @ self._cumulant - total * self._tilts  # Chernoff's, one for each tilt
        best = int(bounds.argmin())
        deviation = math.sqrt(counts @ self._variance[:, best])
        size = 2 ** math.ceil(math.log2(16 * deviation + 4 * self._widest))
        # The circle holds the sums within half its size of the tilted mean: eight deviations or more.
        reach = round(counts @ self._mean[:, best]) + size // 2 - total
        if reach >= size:
            return min(float(bounds[best]), 0.0)
        known = self._log_spectrum(best, size)
        needed = _BAND * max(int(np.count_nonzero(known.ceilings @ counts > _LOG_NEGLIGIBLE)), 1)
        spectrum = np.exp((known.logs[: 2 * needed] @ counts).view(np.complex128))
        steps = np.arange(max(reach, 1))
        above = np.fft.irfft(spectrum, size)[(total + steps) & (size - 1)]
        # The constant covers the FFT's rounding error; the next term, the frequencies that were left out.
        tail = max(float(above @ np.exp(-self._tilts[best] * steps)), 0.0) + 1e-13
        tail += len(steps) * math.exp(_LOG_NEGLIGIBLE)
        return min(float(bounds[best]) + math.log(tail), 0.0)

    def _compute_log_spectrum(self, tilt: int, size: int) -> _Spectrum:
        """`tilt` is a place in the table of tilts, and `size` the number of points on the circle."""
        laws = np.zeros((len(self._scores), size))
        np.add.at(laws, (np.arange(len(laws))[:, None], self._scores % size), self._tilted[tilt])
        spectrum = np.fft.rfft(laws).T
        log_modulus = np.log(np.abs(spectrum) + 1e-300)
        ceilings = np.maximum.accumulate(log_modulus[::-1])[::-1][::_BAND].copy()
        return _Spectrum(np.stack([log_modulus, np.angle(spectrum)], axis=1).reshape(-1, len(laws)), ceilings)


def log_best_of(log_p: float, tries: int) -> float:
    """log P(the best of `tries` independent tests is as good as `log_p`)."""
    if log_p < -30:
        return log_p + math.log(tries)
    if log_p > -1e-12:
        return 0.0
    return math.log(-math.expm1(tries * math.log1p(-math.exp(log_p))))
