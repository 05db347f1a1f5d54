"""Theory of the paper's example: y(t) = u(t−1) + u(t−2)·w(t)², with u(t) = r(t) − α·y(t).

All functions broadcast over their arguments. Frequencies are in Hz, at the sampling rate `fs`.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex, Mask, Real

EQUATIONS = """\
y[t] = u[t-1] + u[t-2] * w[t]**2
u[t] = r[t] - alpha * y[t]
"""


def bla(frequency: ArrayLike, sigma_w: ArrayLike, fs: float = 1.0) -> Complex:
    """Return G = z⁻¹ + σ_w²·z⁻², with z = exp(j2πf/fs). It depends on neither α nor σ_r."""
    delay = np.exp(-2j * np.pi * np.asarray(frequency, float) / fs)
    return delay + np.square(sigma_w) * delay**2


def variance(frequency: ArrayLike, alpha: ArrayLike, sigma_w: ArrayLike, fs: float = 1.0) -> Real:
    """Return var Ĝ = |1 + αG|²·2σ_w⁴·σ_u²/σ_r², infinite where the loop is unstable.

    This is for one steady-state period of one flat, full multisine, without smoothing.
    """
    loop = np.abs(1 + np.asarray(alpha) * bla(frequency, sigma_w, fs)) ** 2
    with np.errstate(invalid="ignore"):
        value = loop * 2 * np.asarray(sigma_w, float) ** 4 * input_power_ratio(alpha, sigma_w)
    return np.where(is_stable(alpha, sigma_w), value, np.inf)


def input_power_ratio(alpha: ArrayLike, sigma_w: ArrayLike) -> Real:
    """Return σ_u²/σ_r² = s/(1 − 2b²s) for a white reference, infinite where unstable.

    Here b = α·σ_w², and s = (1 + b)/((1 − b)·((1 + b)² − α²)) is the power gain of the mean loop.
    """
    alpha = np.asarray(alpha, float)
    with np.errstate(all="ignore"):
        b = alpha * np.square(np.asarray(sigma_w, float))
        s = (1 + b) / ((1 - b) * ((1 + b) ** 2 - alpha**2))
        return np.where(_has_finite_variance(alpha, b), s / (1 - 2 * b**2 * s), np.inf)


def _has_finite_variance(alpha: Any, b: Any) -> Any:
    """Test the conditions of `is_stable` on arrays or, far faster, on plain numbers."""
    margin = (1 - b) * ((1 + b) * (1 + b) - alpha * alpha)
    return (abs(b) < 1) & (abs(alpha) < 1 + b) & (2 * b * b * (1 + b) < margin)


def is_stable(alpha: ArrayLike, sigma_w: ArrayLike) -> Mask:
    """Say whether u and y have finite variance: |b| < 1, |α| < 1 + b and 2b²s < 1."""
    if type(alpha) is type(sigma_w) is float:  # as at each point of a sweep
        return np.bool_(_has_finite_variance(alpha, alpha * (sigma_w * sigma_w)))  # type: ignore
    return np.isfinite(input_power_ratio(alpha, sigma_w))


def within_paper_bound(alpha: ArrayLike, sigma_w: ArrayLike) -> Mask:
    """Say whether 0 < α < min(4σ_w², σ_w⁻²), or |α| < 1 for σ_w = 0.

    The bound makes the poles of the mean loop complex and stable. It is neither necessary nor
    sufficient for `is_stable`.
    """
    alpha, power = np.asarray(alpha, float), np.square(np.asarray(sigma_w, float))
    inside = (alpha > 0) & (alpha < 4 * power) & (alpha * power < 1)
    return np.where(power == 0, np.abs(alpha) < 1, inside)
