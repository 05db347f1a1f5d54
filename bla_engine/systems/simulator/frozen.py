"""Tell whether two responses to a constant reference share their noise.

Without noise the two are alike as well: they ring down, hum or oscillate in step. But such a
signal also resembles itself at other times, and noise does not. So once the spectrum is flattened,
shared noise shows as a correlation at lag 0 that stands above those at all other lags.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bla_engine.arrays import Real

_MAX_SAMPLES = 4096
_MIN_SAMPLES = 32
_ORDER = 12  # of the predictor that flattens the spectrum: enough for a few resonances and hum
_ROUNDING = 1e-10  # of the largest value; the predictor amplifies the rounding of float64
_CLIP = 2.0  # times the median magnitude, so that a few steps or impacts do not count as noise
# The correlation of independent noises has a standard deviation of 1/√n, and the largest over some
# hundred lags is about 3 of those. Lag 0 must reach twice that, a chance of 1e-9.
_CHANCE = 3.0


def share_noise(one: Real, other: Real, period: int) -> bool:
    """Say whether two signals have noise in common. It may repeat after `period` samples."""
    pair = np.stack([one, other])[:, -_MAX_SAMPLES:]
    size = np.abs(pair).max()
    if pair.shape[1] < _MIN_SAMPLES or not 0 < size < np.inf:
        return False
    errors = _prediction_errors(pair / size)
    errors -= np.median(errors, axis=1, keepdims=True)
    typical = np.median(np.abs(errors), axis=1, keepdims=True)
    if typical.min() < _ROUNDING:
        return False
    errors = np.clip(errors / typical, -_CLIP, _CLIP)
    errors -= errors.mean(axis=1, keepdims=True)
    count, power = errors.shape[1], np.prod(np.linalg.norm(errors, axis=1))
    if not power:
        return False
    first, second = np.fft.rfft(errors, 2 * count)
    correlation = np.fft.irfft(first * second.conj()) / power
    lags = np.arange(1, min(count // 2, period))
    elsewhere = np.maximum(np.abs(correlation[lags]), np.abs(correlation[-lags]))
    elsewhere *= np.sqrt(count / (count - lags))  # fewer samples overlap at a long lag
    return bool(correlation[0] > 2 * elsewhere.max(initial=_CHANCE / np.sqrt(count)))


def _prediction_errors(pair: Real) -> Real:
    """Return what one linear predictor for both signals cannot foresee from their pasts."""
    order = min(_ORDER, pair.shape[1] // 16)
    windows = sliding_window_view(np.diff(pair), order + 1, axis=1)
    windows = (windows - windows.mean(axis=1, keepdims=True)).reshape(-1, order + 1)
    past, present = windows[:, :-1], windows[:, -1]
    return (present - past @ np.linalg.lstsq(past, present)[0]).reshape(2, -1)
