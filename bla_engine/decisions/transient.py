"""Bounds on leftover transient, which poses as noise and as distortion and grows with the level."""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.decisions import roughness
from bla_engine.decisions.bands import smooth, widen
from bla_engine.estimators.summary import Summary

MISFIT_SPAN = 14  # lines that share one value of misfit, where the noise itself has no window
MIN_MISFIT_DOF = 4  # in a window with fewer, misfit and noise are nearly the same number
SAFETY = 2.0


def misfit_leverage(summary: Summary) -> float:
    """Return how many times more a smooth transient adds to the misfit than to the noise."""
    return summary.dof_noise if summary.noise_span > 1 else MISFIT_SPAN


def misfit_floor(misfit: Real, noise: Real, count: int, span: float) -> Real:
    """Bound the transient by the misfit that chance does not explain."""
    # The error of a fitted transient can exceed its residuals. One that is not removed at all
    # adds equally to noise and total, and far more to the misfit.
    safety, span = (SAFETY, span) if span > 1 else (0.4, MISFIT_SPAN)
    width = min(2 * span, noise.size)
    chance = 1 + 4 * np.sqrt(span / (count * width))
    # A narrow peak of real noise adds as much to both, but to the misfit at the window's ends.
    excess = smooth(misfit, width) - chance * widen(smooth(noise, width), int(span / 2))
    if not (excess > 0).any():
        return np.zeros(noise.size)
    return safety * widen(np.maximum(excess, 0), int(span))


def ringing_floor(summary: Summary, pair: Complex, G: Complex, noise: Real, scatter: Real) -> Real:
    """Bound the transient of modes too sharp to raise the misfit, by their trace in the response.

    A transient is the tail of the impulse response, and so is the roughness of the mean `pair`
    (Y, U) over frequency, once the `scatter` of one realisation is allowed for. No transient is
    much larger than the `noise` that it poses as.
    """
    blind = summary.noise_span > 1 and summary.dof_noise < MIN_MISFIT_DOF
    order = 2 if blind else roughness.ORDER
    if G.size <= order:
        return np.zeros(G.size)
    taps = roughness.difference_weights(summary.lines, order)
    Y, U = roughness.filtered(taps, pair / np.sqrt(summary.reference_power))
    gain = roughness.filtered(taps**2, 1 / summary.reference_power).real
    rough = smooth(np.abs(Y - G * U) ** 2 / gain, MISFIT_SPAN)
    excess = rough - 6 * smooth(scatter, MISFIT_SPAN) / summary.count
    if not (excess > 0).any():
        return np.zeros(G.size)
    reach = int(summary.noise_span / 2) + 1
    return np.minimum(widen(np.maximum(excess, 0), reach), 2 * SAFETY * widen(noise, reach))


def leakage_floor(summary: Summary, pair: Complex, G: Complex, total: Real) -> Real:
    """Bound what is left in a single period, where transient and response are fitted together.

    Neither is misfitted by more than a moving mean misfits the response.
    """
    amplitude = np.sqrt(summary.reference_power)
    Y, U = (z - amplitude * smooth(z / amplitude, MISFIT_SPAN) for z in pair)
    excess = smooth(np.abs(Y - G * U) ** 2 - 4 * total / summary.count, MISFIT_SPAN)
    bound = np.minimum(np.maximum(excess, 0), 2 * SAFETY * smooth(total, MISFIT_SPAN))
    return widen(bound, MISFIT_SPAN // 2)
