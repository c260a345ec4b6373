"""The upper tail of a sum of independent integer scores, each drawn from one of a few known laws."""

import math
from functools import lru_cache

import numpy as np

from pasa.core.arrays import Floats, Ints

_TILTS = 64
# The law of a long sum is smooth, so all but its first few bands of frequencies are negligible.
_BAND = 32
_LOG_NEGLIGIBLE = -32.0


class ScoreLaws:
    """`scores[c, l]` is what an observation of class c earns at level l, of probability `chances[l]`."""

    def __init__(self, scores: Ints, chances: Floats) -> None:
        self._scores = scores.astype(np.int64)
        self._widest = max(int(np.ptp(self._scores, axis=1).max()), 1)
        self._tilts = np.concatenate([[0], np.geomspace(0.05, 200, _TILTS - 1) / self._widest])
        top = self._scores.max(axis=1)
        weights = chances * np.exp(self._tilts[:, None, None] * (self._scores - top[:, None]))
        totals = weights.sum(axis=2)
        self._tilted = weights / totals[..., None]
        self._top, self._bottom = top, self._scores.min(axis=1)
        self._cumulant = (np.log(totals) + self._tilts[:, None] * top).T
        mean = (self._tilted * self._scores).sum(axis=2)
        self._mean = mean.T
        self._variance = (self._tilted * (self._scores - mean[..., None]) ** 2).sum(axis=2).T
        self._log_spectrum = lru_cache(maxsize=24)(self._compute_log_spectrum)

    def estimate(self, counts: Floats, totals: Floats) -> Floats:
        """A rough log tail for many sums at once. It ranks them; it is never reported."""
        bounds = counts @ self._cumulant - totals[:, None] * self._tilts
        rows, best = np.arange(len(totals)), bounds.argmin(axis=1)
        deviation = np.sqrt((counts @ self._variance)[rows, best])
        return bounds[rows, best] - np.log1p(self._tilts[best] * deviation * math.sqrt(2 * math.pi))

    def log_tail(self, counts: Floats, total: int) -> float:
        """log P(sum >= total), for `counts[c]` observations of each class.

        Tilting moves the law's centre to `total`, where an FFT is accurate however small the tail. Mass that
        wraps round the FFT's circle can only raise the answer.
        """
        if total <= counts @ self._bottom:
            return 0.0
        if total > counts @ self._top:
            return -math.inf
        bounds = counts @ self._cumulant - total * self._tilts
        best = int(bounds.argmin())
        deviation = math.sqrt(counts @ self._variance[:, best])
        size = 2 ** math.ceil(math.log2(16 * deviation + 4 * self._widest))
        # The circle holds the sums within half its size of the tilted mean.
        reach = round(counts @ self._mean[:, best]) + size // 2 - total
        if reach >= size:
            return min(float(bounds[best]), 0.0)
        log_spectra, ceilings = self._log_spectrum(best, size)
        needed = _BAND * max(int(np.count_nonzero(ceilings @ counts > _LOG_NEGLIGIBLE)), 1)
        spectrum = np.exp((log_spectra[: 2 * needed] @ counts).view(np.complex128))
        steps = np.arange(max(reach, 1))
        above = np.fft.irfft(spectrum, size)[(total + steps) & (size - 1)]
        # The constant covers the FFT's rounding error; the next term, the frequencies that were left out.
        tail = max(float(above @ np.exp(-self._tilts[best] * steps)), 0.0) + 1e-13
        tail += len(steps) * math.exp(_LOG_NEGLIGIBLE)
        return min(float(bounds[best]) + math.log(tail), 0.0)

    def _compute_log_spectrum(self, tilt: int, size: int) -> tuple[Floats, Floats]:
        """Log characteristic functions, and the largest log modulus in or after each band of frequencies.

        Each class has a column. Real and imaginary parts take alternate rows, so that a product is real.
        """
        laws = np.zeros((len(self._scores), size))
        np.add.at(laws, (np.arange(len(laws))[:, None], self._scores % size), self._tilted[tilt])
        spectrum = np.fft.rfft(laws).T
        log_modulus = np.log(np.abs(spectrum) + 1e-300)
        ceilings = np.maximum.accumulate(log_modulus[::-1])[::-1][::_BAND].copy()
        return np.stack([log_modulus, np.angle(spectrum)], axis=1).reshape(-1, len(laws)), ceilings


def log_best_of(log_p: float, tries: int) -> float:
    """log P(the best of `tries` independent tests is as good as `log_p`)."""
    if log_p < -30:
        return log_p + math.log(tries)
    if log_p > -1e-12:
        return 0.0
    return math.log(-math.expm1(tries * math.log1p(-math.exp(log_p))))
