"""The lines that a model is fitted to: checked, sorted and weighted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.errors import InputError

# The rounding error of an FFT at any line, relative to the largest line.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Lines:
    """G at F ascending frequencies in C channels, and the variable x of the polynomials.

    x is s or z − 1, divided by `scale` so that the largest |x| is 1. Taking 1 from z keeps the
    digits of a band that lies far below fs.
    """

    frequency: Real  # (F,) in Hz
    G: Complex  # (C, F); zero where unused
    variance: Real  # (C, F); positive, also where unused
    floor: Real  # (C, F) the least variance that a weight is taken from
    used: Mask  # (C, F)
    weight: Real  # (C, F) 1/standard deviation; zero where unused
    count: int  # used values in all channels
    fs: float | None
    x: Complex  # (F,)
    scale: float
    shape: tuple[int, ...]  # of the caller's G
    kept: Index  # (F,) positions along the caller's frequency axis

    def root_at(self, s: Complex) -> Complex:
        """Map points of the s plane, in rad/s, to x."""
        return _unscaled(s, self.fs) / self.scale

    def in_plane(self, roots: Complex) -> Complex:
        """Map values of x to the s plane or the z plane."""
        with np.errstate(invalid="ignore"):
            points = roots * self.scale + (self.fs is not None)
        return np.where(np.isfinite(roots), points, np.inf)


def _unscaled(s: Complex, fs: float | None) -> Complex:
    return s if fs is None else np.expm1(s / fs)


def weights(variance: Real, floor: Real, used: Mask) -> Real:
    return used / np.sqrt(np.maximum(variance, floor))


def check_lines(
    frequency: ArrayLike, G: ArrayLike, variance: ArrayLike, fs: float | None, tolerance: float
) -> Lines:
    """Return the usable lines of what a caller gave, or raise InputError."""
    hertz = _check_frequency(frequency, fs)
    response = as_numbers(G, "G", complex)
    shape = response.shape
    if shape[-1:] != hertz.shape:
        raise InputError(
            f"G has shape {shape}, but there are {len(hertz)} frequencies. "
            "Put frequency on the last axis of G."
        )
    spread = _check_variance(variance, shape).reshape(-1, len(hertz))
    response = response.reshape(spread.shape)
    used = np.isfinite(response) & np.isfinite(spread)
    if not used.size or not used.any(axis=1).all():
        raise InputError(
            "G or its variance is NaN at every line of a channel, so there is nothing to fit."
        )
    kept = np.flatnonzero(used.any(axis=0))
    kept = kept[np.argsort(hertz[kept], kind="stable")]
    hertz, used = hertz[kept], used[:, kept]
    response = np.where(used, response[:, kept], 0)
    size = np.abs(response)
    if not size.any():
        raise InputError("G is zero at every line, so it has no poles to fit.")
    if hertz[0] == hertz[-1]:
        raise InputError("A fit needs lines at two frequencies or more.")

    spread = np.where(used, spread[:, kept], 0)
    if not spread.all():
        _fill_gaps(spread, response)
    # A line that happens to lie on a zero of G is no more exact than its neighbours.
    floor = (tolerance * _largest_nearby(size)) ** 2
    x = _unscaled(2j * np.pi * hertz.astype(complex), fs)
    scale = float(abs(x[-1]))
    weight, count = weights(spread, floor, used), int(np.count_nonzero(used))
    return Lines(
        hertz, response, spread, floor, used, weight, count, fs, x / scale, scale, shape, kept
    )


def as_numbers(values: ArrayLike, name: str, kind: type) -> np.ndarray:
    """Return an array of `kind`, with NaN for masked values."""
    try:
        if kind is float and np.iscomplexobj(values):
            raise InputError(f"{name} must be real. Check the order: frequency, G, variance.")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(np.ma.asarray(values, kind), np.nan)
        return np.asarray(values, kind)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None


def _check_frequency(frequency: ArrayLike, fs: float | None) -> Real:
    hertz = as_numbers(frequency, "frequency", float)
    if hertz.ndim != 1 or not hertz.size:
        raise InputError(f"frequency must hold one value per line, but has shape {hertz.shape}.")
    if not (hertz.min() >= 0 and math.isfinite(hertz.max())):
        raise InputError("Frequencies must be finite and not negative. Leave the others out.")
    if fs is not None and hertz.max() > fs / 2 * (1 + 1e-9):
        raise InputError(
            f"The lines reach {hertz.max():g} Hz, above fs/2 = {fs / 2:g} Hz. "
            "Give frequency and fs both in Hz; line k lies at k·fs/N."
        )
    return hertz


def _check_variance(variance: ArrayLike, shape: tuple[int, ...]) -> Real:
    if variance is None:
        raise InputError(
            "A fit needs the variance of G. If it is unknown, state the error that you expect, "
            "such as (0.01*abs(G))**2 for 1 %."
        )
    spread = as_numbers(variance, "variance", float)
    if (spread < 0).any():
        raise InputError("variance must not be negative. Give E|G − E{G}|², not decibels.")
    try:
        return spread if spread.shape == shape else np.broadcast_to(spread, shape)
    except ValueError:
        raise InputError(
            f"variance has shape {spread.shape}, and G has {shape}. Give one variance per value."
        ) from None


def _largest_nearby(sizes: Real) -> Real:
    largest = sizes.copy()
    largest[..., 1:] = np.maximum(sizes[..., 1:], sizes[..., :-1])
    largest[..., :-1] = np.maximum(largest[..., :-1], sizes[..., 1:])
    return largest


def _fill_gaps(variance: Real, G: Complex) -> None:
    """Replace variances of zero, in place."""
    at, most = np.arange(variance.shape[1]), _ROUNDING * np.abs(G).max()
    for row, response in zip(variance, G, strict=True):
        if (known := row > 0).any():  # one exact line among noisy ones is a fluke
            row[:] = np.interp(at, at[known], row[known])
        else:
            # Exact data still hold rounding, but no more of it than they jump between lines.
            jumps = _largest_nearby(np.abs(np.gradient(np.gradient(response))))
            row[:] = np.where(jumps > 0, np.minimum(jumps, most), most) ** 2
