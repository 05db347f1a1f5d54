"""Codes that instruments write in place of a sample that is out of range, such as 9.9e37."""

import numpy as np

from bla_engine.arrays import Mask, Real

_LEAST_CODE = 1e9  # just under 2³¹, the smallest code that dwarfs any signal
_TIMES_THE_SIGNAL = 1e6


def overloaded(x: Real) -> Mask:
    """Mark the overload codes in a signal. Smaller codes are found as outliers or as clipping."""
    size = np.abs(x)
    if size.max() < _LEAST_CODE:
        return np.zeros(x.shape, bool)
    return size > max(_LEAST_CODE, _TIMES_THE_SIGNAL * np.quantile(size, 0.5, method="lower"))


def without_overloads(x: Real) -> Real:
    """Replace overload codes by values just outside the signal's range, to be repaired later."""
    codes = overloaded(x)
    if not codes.any():
        return x
    sound = x[~codes]
    return np.clip(x, sound.min() - np.ptp(sound), sound.max() + np.ptp(sound))


def without_extremes(x: Real) -> Real:
    """Limit a signal to its usual range, so that a spike cannot hide its period."""
    x = without_overloads(x)
    low, high = np.quantile(x, [0.02, 0.98])
    margin = (high - low) / 2  # a Gaussian signal is then cut at 4.1 standard deviations
    limited = np.clip(x, low - margin, high + margin)
    # Pulses on a quiet baseline are the signal itself.
    return x if np.mean(limited != x) > 0.015 or not margin else limited
