"""Keeping sharp peaks out of the variance of a single realisation.

That variance is the residual of a polynomial through neighbouring lines. At a peak only a few
lines wide it holds the peak itself, so a model could ignore the mode and still seem to fit.
"""

import numpy as np
from scipy.ndimage import median_filter

from bla_engine.arrays import Complex, Index, Real

_WINDOW = 15  # lines; a peak spoils the differences at fewer than half of them
_MARGIN = 2.0  # two standard deviations of a median over that window


def without_peaks(variance: Real, G: Complex, gain: Real, lines: Index) -> Real:
    """Cap the variance by what the typical jump between neighbouring lines implies.

    The cap is the sum of a constant error and one in proportion to G, each as large as the jumps
    allow, so it leaves room for distortion that peaks with G. `gain` is 1/|U|², by which the
    variance may truly jump from line to line.
    """
    if len(lines) < _WINDOW + 2:
        return variance
    after = (lines[1:-1] - lines[:-2]) / (lines[2:] - lines[:-2])
    before = 1 - after
    jumps = np.abs(G[..., 1:-1] - before * G[..., :-2] - after * G[..., 2:]) ** 2
    jumps /= gain[..., 1:-1] + before**2 * gain[..., :-2] + after**2 * gain[..., 2:]
    power = np.abs(G) ** 2
    cap = _MARGIN * gain * (_typical(jumps) + power * _typical(jumps / power[..., 1:-1]))
    return np.where(cap < variance, cap, variance)


def _typical(powers: Real) -> Real:
    """Return the local mean of exponentially distributed values from their median, at all lines."""
    known = np.nan_to_num(powers, nan=np.inf, posinf=np.inf)
    medians = median_filter(known, (1,) * (powers.ndim - 1) + (_WINDOW,), mode="mirror")
    return np.concatenate([medians[..., :1], medians, medians[..., -1:]], axis=-1) / np.log(2)
