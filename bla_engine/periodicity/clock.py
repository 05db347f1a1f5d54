"""Measure a period to a small fraction of a sample.

A later stretch of a periodic signal is an earlier one, delayed. The delay is read from the phase
of their cross spectrum, band by band. The median over the bands ignores hum and ringing, which
fill only a few of them, and their scatter gives the standard error.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bla_engine.arrays import Complex, Real
from bla_engine.periodicity.repetition import MIN_OVERLAP, ROUNDING, Repetition

CLOCK_RANGE = 1e-3  # relative; ten times the tolerance of an ordinary crystal
_BANDS = 16
_LONGEST_STRETCH = 2**17  # samples; more would add time, and no precision that is needed
_BEYOND_CHANCE = 6.0  # standard errors


class Clock(NamedTuple):
    """A measured period."""

    period: float  # samples
    error: float  # its standard error
    mismatch: float  # after that period: 0 if the signal repeats, about 1 if it does not

    def differs_from(self, period: float) -> bool:
        """Whether the signal repeats, and beyond chance after another period than this one."""
        margin = _BEYOND_CHANCE * self.error + 1e-7
        return self.mismatch < 0.5 and abs(self.period - period) > margin


def measure_period(x: Real, guess: float) -> Clock | None:
    """Return the period of `x` near `guess`; None if `x` is too short to show it."""
    if len(x) < guess + max(guess / 4, 2 * MIN_OVERLAP):
        return None
    clock = _measure_lag(x, guess, reach=max(1, int(CLOCK_RANGE * guess)))
    # A lag of many periods divides the error by their number. Each step keeps the next unambiguous.
    repeats = 1
    while (more := min(int(len(x) / 1.5 / clock.period), 16 * repeats)) > repeats:
        if clock.error * more > 0.2:
            break
        lag, repeats = _measure_lag(x, more * clock.period), more
        clock = Clock(lag.period / repeats, lag.error / repeats, clock.mismatch)
    return clock


def find_period(x: Real) -> float | None:
    """Return the period of a signal that plainly repeats; a whole number unless it is not one."""
    if len(x) < 2 * MIN_OVERLAP:
        return None
    repetition = Repetition.of(x[-(2**22) :])
    if (whole := repetition.period()) is None:
        return None
    if (best := measure_period(x, whole)) is None:
        return whole
    # A period between two samples fits worse than a multiple of it that falls on a sample.
    for parts in range(min(whole // MIN_OVERLAP, 64), 1, -1):
        if repetition.mismatch[round(whole / parts)] < 0.7:
            clock = measure_period(x, best.period / parts)
            if clock and clock.mismatch < 2 * best.mismatch + 0.01:
                best = clock
                break
    nearest = round(best.period) if best.mismatch < 0.5 else whole
    return best.period if best.differs_from(nearest) else nearest


def _measure_lag(x: Real, lag: float, reach: int = 0) -> Clock:
    """Refine a lag, after a search over `reach` samples to either side."""
    if reach:
        whole = round(lag)
        earlier, later, _ = _spectra(x, whole)
        shifts = np.arange(-reach, reach + 1)
        lag = whole + shifts[np.argmax(fft.irfft(later * earlier.conj())[shifts])]
    for _ in range(5):
        earlier, later, omega = _spectra(x, lag)
        step, error = _delay(earlier, later, omega)
        lag += float(np.clip(step, -1, 1))
        if abs(step) < error + 1e-10:
            break
    power = np.sum(np.abs(earlier) ** 2 + np.abs(later) ** 2) + np.finfo(float).tiny
    return Clock(float(lag), error, float(np.sum(np.abs(later - earlier) ** 2) / power))


def _spectra(x: Real, lag: float) -> tuple[Complex, Complex, Real]:
    """Spectra of two stretches `lag` apart, which are equal if that is a multiple of the period."""
    whole = round(lag)
    size = min(len(x) - whole, max(_LONGEST_STRETCH, whole))
    padded = 2 * fft.next_fast_len(size // 2 + 1, real=True)
    omega = 2 * np.pi * fft.rfftfreq(padded)

    def spectrum(stretch: Real, shift: float) -> Complex:
        position = np.clip((np.arange(size) - shift - 1) / (size - 3), 0, 1)
        window = np.sin(np.pi * position) ** 2
        centred = stretch - window @ stretch / window.sum()
        return fft.rfft(window * centred, padded) * np.exp(1j * omega * shift)

    return spectrum(x[-size - whole : -whole], 0), spectrum(x[-size:], lag - whole), omega


def _delay(earlier: Complex, later: Complex, omega: Real) -> tuple[float, float]:
    """Return the delay of `later` in samples, and its standard error."""
    cross = (later * earlier.conj())[2:-2]
    power, omega = np.abs(cross) + np.finfo(float).tiny, omega[2:-2]
    # Measured from the 16th strongest bin, so that one tone does not hide the excitation.
    strong = np.flatnonzero(power >= 1e-3 * np.sort(power)[-min(_BANDS, len(power))])
    weight = (power * omega**2)[strong]
    edges = np.unique(np.linspace(0, len(strong), _BANDS, endpoint=False).astype(int))
    weights = np.add.reduceat(weight, edges)
    delays = -np.add.reduceat(weight * np.angle(cross[strong]) / omega[strong], edges) / weights
    # Bands of noise alone must not outvote the excitation, nor a band with hum the others.
    votes = np.minimum(weights, np.sort(weights)[-min(_BANDS // 4, len(weights))])
    delay = _weighted_median(delays, votes)
    bands = votes.sum() ** 2 / np.sum(votes**2)
    # For Gaussian values, σ is 1.48 median deviations, and a median's error is 1.25·σ/√n.
    scatter = 1.85 * _weighted_median(np.abs(delays - delay), votes) / np.sqrt(bands)
    left = later[2:-2] * np.exp(1j * omega * delay) - earlier[2:-2]
    noise = np.median(np.abs(left[strong]) ** 2) / np.log(2)
    return delay, float(max(scatter, np.sqrt(noise / votes.sum()), ROUNDING))


def _weighted_median(values: Real, weights: Real) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, below, values[order]))
