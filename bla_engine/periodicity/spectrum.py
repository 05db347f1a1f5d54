"""The periodic spectrum of a signal, and the floors that excited lines must stand above."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from bla_engine.arrays import Complex, Mask, Real

RANGE = 130.0  # dB under the strongest line; all below is rounding
_WINDOW = 41  # lines


@dataclass(frozen=True)
class Spectrum:
    """Levels in dB at each harmonic from DC up to, but without, half the sampling rate."""

    level: Real  # of the mean power over realisations
    single: Real  # of one realisation, whose scatter no average has smoothed
    above_noise: Mask  # beyond what the differences between periods explain
    floor: Real  # of the lines that scatter as noise and distortion do; -inf if there are none
    leakage: Mask


def periodic_spectrum(periods: Real) -> Spectrum:
    """Describe a signal of shape (realisation, period, sample)."""
    count, _, samples = periods.shape
    power, noise = np.zeros((2, (samples + 1) // 2))
    for record in periods:
        harmonics, own_noise = _harmonics(record)
        power += np.abs(harmonics) ** 2
        noise += own_noise
    level = _decibels(power)
    noise = running_median(noise, 2 * _WINDOW + 1) / (np.log(2) if count == 1 else 1 - 0.33 / count)
    # Noise alone passes this factor on about one line in a hundred spectra.
    surprise = (np.log(len(power)) + 5) / count
    factor = 1 + surprise + np.sqrt(2 * surprise) * (count > 1)
    above_noise = (power > factor * noise) & (level > level.max() - RANGE + 10)
    single = _decibels(np.abs(harmonics) ** 2)
    return Spectrum(level, single, above_noise, _rough_floor(level, single), _leakage(harmonics))


def running_median(values: Real, width: int) -> Real:
    """Median of the `width` values about each one, mirrored at the ends."""
    half = width // 2
    return ndimage.median_filter(np.pad(values, half, mode="reflect"), width)[half:-half]


def _harmonics(record: Real) -> tuple[Complex, Real]:
    """Return the harmonics of several periods, and the power of their noise.

    Over two periods or more a Hann window keeps harmonics apart exactly, and it confines the
    leakage of mains, drift and transients to a few lines.
    """
    repeats, samples = record.shape
    count = (samples + 1) // 2
    x = record.ravel() - record.mean()
    if repeats > 1:
        x *= np.hanning(len(x) + 1)[:-1]
    spectrum = np.append(np.fft.rfft(x), np.zeros(repeats))
    harmonics = spectrum[::repeats][: count + 1]
    noise = np.zeros(count)
    if repeats > 1:
        between = spectrum[repeats // 2 :: repeats][:count]
        # The window puts minus half of a harmonic in the bin on either side of it.
        if repeats == 2:
            noise = np.abs(between + (harmonics[:-1] + harmonics[1:]) / 2) ** 2 * 4
        elif repeats == 3:
            noise = np.abs(between + harmonics[:-1] / 2) ** 2 * 12 / 7
        else:
            noise = np.abs(between) ** 2
    return np.append(0, harmonics[1:count]), noise


def _decibels(power: Real) -> Real:
    lowest = power.max() * 10 ** (-RANGE / 10) + np.finfo(float).tiny
    return 10 * np.log10(np.maximum(power, lowest))


def _rough_floor(level: Real, single: Real) -> Real:
    """The typical level where neighbours differ at random, for odd and even lines apart."""
    floor = np.full(len(level), -np.inf)
    for part in (slice(1, None, 2), slice(2, None, 2)) if len(level) >= 16 else ():
        steps = np.abs(np.diff(single[part], append=single[part][-2]))
        # Of the steps between Gaussian lines, three in ten are under 2.7 dB.
        rough = ndimage.percentile_filter(steps, 30, _WINDOW, mode="mirror") > 1.4
        typical = running_median(level[part], _WINDOW // 2 + 1)
        # A short stretch counts too, if it is also far down.
        nearby = running_median(level[part], 7)
        short = (running_median(steps, 9) > 2) & (nearby < np.quantile(level, 0.75) - 15)
        typical = np.where(rough | ~short, typical, nearby)
        known = np.flatnonzero(rough | short | (typical < level.max() - RANGE + 10))
        if known.size:
            floor[part] = np.interp(np.arange(len(typical)), known, typical[known])
    return floor


def _leakage(harmonics: Complex) -> Mask:
    """Runs of lines alike even in phase: the skirt of a tone, a drift or a transient."""
    run = 5
    if len(harmonics) <= run:
        return np.zeros(len(harmonics), bool)
    alike = np.abs(np.diff(harmonics)) < 0.3 * np.abs(harmonics[1:] + harmonics[:-1])
    return np.convolve(sliding_window_view(alike, run).all(axis=1), np.ones(run + 1)) > 0
