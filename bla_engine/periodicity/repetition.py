"""How well a signal repeats after each lag."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bla_engine.arrays import Index, Real

MIN_OVERLAP = 32  # samples; fewer can match by chance
ROUNDING = 1e-9  # of the variance


@dataclass(frozen=True)
class Repetition:
    """A standardised signal, with Σ(x[t+lag] − x[t])² / Σ(x[t+lag]² + x[t]²) at each lag.

    This mismatch is 0 where the signal repeats, and about 1 where it is unrelated to itself.
    """

    x: Real
    mismatch: Real
    occupied: float  # the share of the spectrum that holds the signal's power

    @classmethod
    def of(cls, x: Real) -> "Repetition":
        """Measure all lags at once."""
        x = standardised(x)
        size = fft.next_fast_len(2 * len(x), real=True)
        products = fft.irfft(np.abs(fft.rfft(x, size)) ** 2, size)[: len(x)]
        energy = np.cumsum(x**2)[::-1] + np.cumsum(x[::-1] ** 2)[::-1]
        mismatch = np.maximum(1 - 2 * products / (energy + ROUNDING), 0) + ROUNDING
        power = _power(x, min(len(x), 256)) + ROUNDING
        return cls(x, mismatch, power.sum() ** 2 / np.sum(power**2) / len(power))

    def chance(self, lag: int) -> float:
        """Three standard deviations of the correlation between unrelated stretches."""
        return float(3 / np.sqrt((len(self.x) - lag) * self.occupied))

    def repeats(self, lag: int) -> bool:
        """Whether the signal is like itself at this lag, beyond chance."""
        return bool(1 - self.mismatch[lag] > min(self.chance(lag), 0.5))

    def misfit(self, lags: Index) -> Real:
        """Mean mismatch at the first multiples of each lag: a period fits at all of them."""
        multiples = lags[:, np.newaxis] * np.arange(1, 9)
        weights = np.maximum(len(self.x) * 0.85 - multiples, 0)
        weights[:, 0] += 1
        return np.average(self.mismatch.take(multiples, mode="clip"), axis=1, weights=weights)

    def period(self) -> int | None:
        """The shortest lag that fits about as well as the best, if that is well above chance."""
        # The first lags fit only because the signal is smooth.
        first = max(int(np.argmax(self.mismatch > 1)), 4)
        lags = np.arange(first, len(self.x) - max(len(self.x) // 5, MIN_OVERLAP))
        if not lags.size:
            return None
        lags = lags[np.argsort(self.mismatch[lags])[:2000]]
        misfit = self.misfit(lags)
        best, least = int(lags[np.argmin(misfit)]), misfit.min()
        if 1 - least < min(2 * self.chance(best), 0.95):
            return None
        parts = np.arange(best // first, 0, -1)
        lags = np.rint(best / parts).astype(np.int64)
        fits = self.misfit(lags) <= min(3 * least + 0.02, 0.3 + 0.7 * least)
        # An exact divisor comes first: a slow signal also fits one sample off.
        exact = fits & (best % parts == 0)
        return int(lags[np.argmax(exact if exact[:-1].any() else fits)])


def standardised(x: Real) -> Real:
    """Zero mean and unit variance."""
    return (x - x.mean()) / (x.std() or 1)


def emphasised(x: Real, samples: int) -> Real:
    """Filter a signal so that the bands which repeat after `samples` count, and count alike.

    Hum, drift, ringing and noise outside the band then no longer hide a shift of one sample. The
    filter is short and fixed, so it changes no period. The result starts half its length later.
    """
    size = min(256, samples // 8 * 2, (len(x) - samples) // 8 * 2)
    if size < 16:
        return x
    x = standardised(x)
    part = x[-(samples + 2**16) :]
    same = _power(part[samples:] + part[:-samples], size)
    different = _power(part[samples:] - part[:-samples], size)
    total = same + different + 1e-7 * same.max() + ROUNDING
    # The correlation alone would hold on to whatever this lag happens to fit by chance.
    gain = (np.maximum((same - different) / total, 0) ** 2 + 1e-3) / np.sqrt(total)
    taps = np.roll(fft.irfft(gain, size), size // 2) * np.hanning(size + 1)[:-1]
    return standardised(np.convolve(x, taps, "valid"))


def _power(x: Real, size: int) -> Real:
    segments = sliding_window_view(x, size)[:: size // 2]
    return np.mean(np.abs(fft.rfft(segments * np.hanning(size))) ** 2, axis=0)
