"""A bound on leftover transient, which poses as noise and as distortion and grows with the level.

A transient is smooth over frequency and noise is not. The estimators therefore keep a `misfit`:
the part of the noise that neighbouring lines share, scaled so that it equals the noise in
expectation where there is no transient.
"""

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions.bands import smooth, widen
from bla_engine.decisions.scan import Power
from bla_engine.decisions.thresholds import BEYOND_CHANCE, SAFETY
from bla_engine.estimators.grid import MISFIT_VALUES


def transient_ceiling(misfit: Real, noise: Real, count: int, span: float) -> Real:
    """Return the most power that a transient adds to the noise estimate of each line."""
    # What a local fit leaves of a transient is about its misfit. A transient that is not fitted
    # at all adds MISFIT_VALUES times as much to the misfit as to the noise, if it is flat.
    gain, span = (SAFETY, span) if span > 1 else (SAFETY**2 / MISFIT_VALUES, MISFIT_VALUES)
    width = float(min(2 * span, noise.size))
    chance = 1 + BEYOND_CHANCE * np.sqrt(span / (count * width))
    # A narrow peak of real noise adds as much to both, but to the misfit at the window's ends.
    excess = smooth(misfit, width) - chance * widen(smooth(noise, width), int(span / 2))
    if not (excess > 0).any():
        return np.zeros(noise.size)
    return gain * widen(np.maximum(excess, 0), int(span))


def unfitted_transient(noise: Real, total: Power, span: float) -> Real:
    """Bound a transient that is too sharp for a local fit, and so looks like a peak of the noise.

    Real noise is in the total too. A noise estimate far above the total is therefore no noise.
    """
    chance = SAFETY + BEYOND_CHANCE / np.sqrt(total.dof * span)
    seen = smooth(noise, 2 * span)
    suspect = seen > chance * smooth(total.value, 2 * span)
    return SAFETY * widen(suspect * np.maximum(noise, 0), int(span / 2))
