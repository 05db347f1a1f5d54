"""How far the noise estimate of a line is off, because its neighbours leak into it.

A record of finite length multiplies the noise's correlation R(τ) by 1 − |τ|/N per period, which
blurs its spectrum by L = −FT{|τ|·R(τ)}/N. The scatter between P periods takes up (P + 1)/P of L,
and their mean only 1/P. So even for a linear plant, total − noise = −L. Applying the same blur to
the estimated spectrum gives L to first order.

Where a steep spectrum is all leakage, that is not enough. Such leakage is the transient that the
plant's state leaves between the two ends of a period, so neighbouring lines share it.
"""

from functools import lru_cache

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.decisions.thresholds import SETTLE_PER_PERIOD_OF_MEMORY
from bla_engine.estimators.grid import period_misfit_width


def blur(spectra: Real, harmonics: Index, imaginary: int = 0) -> Real:
    """Return L for rows of spectra at rising `harmonics`.

    The last `imaginary` rows are imaginary parts, which change sign at negative frequencies.
    """
    below, above, share, lag = _plan(harmonics.tobytes())
    everywhere = (spectra[:, below] * (1 - share) + spectra[:, above] * share).astype(complex)
    real = len(spectra) - imaginary
    everywhere[real:] *= 1j
    blurred = np.fft.rfft(np.fft.irfft(everywhere) * lag)[:, harmonics]
    return np.concatenate([blurred[:real].real, blurred[real:].imag])


def from_afar(misfit: Real, noise: Real, dof_noise: float, lines: int) -> Real:
    """Return the part of the noise that neighbouring lines share, where periods are averaged.

    The misfit adds the period's deviation over w lines, so a shared part counts w times in it.
    """
    width = period_misfit_width(dof_noise, lines)
    return np.minimum((misfit - noise) / (width - 1), noise) if width > 1 else 0 * noise


def excess_in_total(settle: int) -> float:
    """Return by what share the leakage from afar can be larger in the total than in the noise.

    That takes a state which moves the same way for several periods, such as that of an integrator
    behind a slow lag. The settling time shows how slow a lag the system can have.
    """
    memory = settle / SETTLE_PER_PERIOD_OF_MEMORY
    return memory + memory**2


@lru_cache(maxsize=16)
def _plan(harmonic_bytes: bytes) -> tuple[Index, Index, Real, Real]:
    """Return the linear interpolation onto all harmonics from DC up, and −|τ|/N."""
    harmonics = np.frombuffer(harmonic_bytes, np.int64)
    top = 1 << int(harmonics[-1]).bit_length()
    position = np.interp(np.arange(top + 1), harmonics, np.arange(len(harmonics)))
    below = position.astype(np.int64)
    above = np.minimum(below + 1, len(harmonics) - 1)
    return below, above, position - below, -np.abs(np.fft.fftfreq(2 * top))
