"""Resample a periodic signal to a whole number of samples per period.

The harmonics are fitted by least squares and synthesised on the new grid, which is exact for any
band and needs no samples beyond the ends. What they leave (noise, hum, drift, transients) is
small, and is interpolated with a windowed sinc. A spike is moved to the nearest sample instead, so
that it stays one sample wide.
"""

import numpy as np
from scipy import fft

from bla_engine.arrays import Complex, Index, Real

_OUTLYING = 8.0  # standard deviations
_HALF_WIDTH = 32  # samples; white noise then keeps its level up to 96 % of the Nyquist frequency
_PHASES = 4096  # of the tabulated kernel, which is good to 4e-4 of the interpolated part


def nearest_samples(length: int, period: float, samples: int, periods: int) -> Index:
    """The recorded sample that lies nearest to each resampled one."""
    times = np.arange(periods * samples) * (period / samples)
    return np.minimum(np.rint(times), length - 1).astype(np.int64)


def resample(x: Real, period: float, samples: int, periods: int) -> Real:
    """Return `periods` × `samples` values of a signal that repeats after `period` samples."""
    top = int(min(samples, period) - 1) // 2
    used = np.ones(len(x))
    for _ in range(3):
        harmonics, fitted = _fit_harmonics(x, used, period, top)
        rest = x - fitted
        # A spike would enter the harmonics, and spread over all periods of the result.
        size = np.abs(rest) * used
        limit = max(_OUTLYING * 1.48 * np.median(size), 0.7 * size.max(), 1e-6 * fitted.std())
        spikes = np.flatnonzero(size > limit)
        if len(x) < 2.5 * period:  # two periods show it alike: blame the value further out
            far = np.abs(x[spikes] - np.median(x))
            twin = np.abs(fitted[spikes] - rest[spikes] - np.median(x))
            spikes = spikes[far > twin]
        if not 0 < len(spikes) < 0.01 * len(x):
            break
        used[spikes] = 0
    nearest = nearest_samples(len(x), period, samples, periods)
    times = np.minimum(np.arange(periods * samples) * (period / samples), len(x) - 1)
    rest = _interpolated(rest * used, times) + (rest * (1 - used))[nearest]
    return fft.irfft(harmonics, samples, norm="forward") + rest.reshape(periods, samples)


def _interpolated(x: Real, times: Real) -> Real:
    whole, phase = np.divmod(np.rint(times * _PHASES).astype(np.int64), _PHASES)
    padded = np.pad(x, _HALF_WIDTH, mode="reflect", reflect_type="odd")
    result = np.zeros(len(times))
    for tap in range(1 - _HALF_WIDTH, _HALF_WIDTH + 1):
        distance = tap - np.arange(_PHASES) / _PHASES
        kernel = np.sinc(distance) * np.cos(np.pi / 2 * distance / _HALF_WIDTH) ** 2
        result += kernel[phase] * padded[whole + tap + _HALF_WIDTH]
    return result


def at_rate(one_period: Real, samples: int) -> Real:
    """Return periods along the last axis with another number of samples, by their DFT."""
    if one_period.shape[-1] == samples:
        return one_period
    spectrum = fft.rfft(one_period, norm="forward")
    below_nyquist = (min(samples, one_period.shape[-1]) + 1) // 2
    return fft.irfft(spectrum[..., :below_nyquist], samples, norm="forward")


def _fit_harmonics(x: Real, weights: Real, period: float, top: int) -> tuple[Complex, Real]:
    """Fit Σ c_k·exp(j2πkt/period) over |k| ≤ top. Return c_0 … c_top, and the fitted signal."""
    from scipy.linalg import matmul_toeplitz
    from scipy.signal import zoom_fft
    from scipy.sparse.linalg import LinearOperator, cg

    def transform(values: Real | Complex, count: int) -> Complex:
        return zoom_fft(values, [0, count], count, fs=period)

    mean = np.average(x, weights=weights)
    right = transform((x - mean) * weights, top + 1)
    column, size = transform(weights, 2 * top + 1), 2 * top + 1
    normal = LinearOperator((size, size), lambda c: matmul_toeplitz(column, c), dtype=complex)
    solution, _ = cg(normal, np.append(right[:0:-1].conj(), right), rtol=1e-12, maxiter=200)
    harmonics = solution[top:]
    harmonics[0] += mean
    return harmonics, 2 * transform(harmonics.conj(), len(x)).real - harmonics[0].real
