"""How far the noise estimate of a line is off, because its neighbours leak into it.

A record of finite length multiplies the noise's correlation R(τ) by 1 − |τ|/N per period, which
blurs its spectrum by L = −FT{|τ|·R(τ)}/N. The scatter between P periods takes up (P + 1)/P of L,
and their mean only 1/P. So even for a linear plant, total − noise = −L. Applying the same blur to
the estimated spectrum gives L to first order.

Where a steep spectrum is all leakage, that is not enough. Such leakage is the transient that the
plant's state leaves between the two ends of a period, so neighbouring lines share it.
"""

import math
from functools import lru_cache

import numpy as np
from numba import uint64

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.decisions.thresholds import SETTLE_PER_PERIOD_OF_MEMORY
from bla_engine.estimators.grid import period_misfit_width


def blur(spectra: Real, harmonics: Index, imaginary: int = 0) -> Real:
    """Return L for rows of spectra at `harmonics`. Unknown values count as zero.

    The last `imaginary` rows are imaginary parts, which change sign at negative frequencies.
    """
    *interpolation, lag = _plan(harmonics.tobytes())
    real = len(spectra) - imaginary
    correlation = np.fft.irfft(_at_all_harmonics(spectra, real, *interpolation))
    correlation *= lag
    return _at_harmonics(np.fft.rfft(correlation), real, harmonics.astype(np.int64))


@kernel
def _at_all_harmonics(spectra: Real, real: int, below: Index, above: Index, share: Real) -> Complex:
    everywhere = np.empty((len(spectra), len(share)), np.complex128)
    for row in range(len(spectra)):
        for k in range(len(share)):
            low, high = spectra[row, uint64(below[k])], spectra[row, uint64(above[k])]
            value = (1 - share[k]) * low if math.isfinite(low) else 0.0
            value += share[k] * high if math.isfinite(high) else 0.0
            everywhere[row, k] = complex(value, 0.0) if row < real else complex(0.0, value)
    return everywhere


@kernel
def _at_harmonics(everywhere: Complex, real: int, harmonics: Index) -> Real:
    spectra = np.empty((len(everywhere), len(harmonics)))
    for row in range(len(spectra)):
        for i in range(len(harmonics)):
            value = everywhere[row, uint64(harmonics[i])]
            spectra[row, i] = value.real if row < real else value.imag
    return spectra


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
    order, top = np.argsort(harmonics), 1 << int(harmonics.max()).bit_length()
    position = np.interp(np.arange(top + 1), harmonics[order], np.arange(len(harmonics)))
    below = position.astype(np.int64)
    above = np.minimum(below + 1, len(harmonics) - 1)
    return order[below], order[above], position - below, -np.abs(np.fft.fftfreq(2 * top))
