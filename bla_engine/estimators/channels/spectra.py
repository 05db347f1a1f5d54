"""From the records of several channels to their spectra and noise."""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.estimators import kernels
from bla_engine.estimators.channels.windows import ColumnFit
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.transient import BetweenHarmonics
from bla_engine.estimators.local.windows import misfit_windows
from bla_engine.estimators.settings import Settings


class ChannelSpectra(NamedTuple):
    """Unsmoothed values at the L harmonics of a grid, in M realisations of E experiments."""

    z: Complex  # (M, nz, E, L)
    noise: Complex | None = None  # (M, nz, nz, L) covariance of z, summed over the experiments
    misfit: Complex | None = None  # (M, nz, nz, L) as in `Spectra`
    deviations: Complex | None = None  # (M, nz, E, P, L) of each steady-state period from z


class OnePeriod:
    """Spectra of a single period, which gives no noise estimate and keeps its transient."""

    dof, span = np.nan, 1.0

    def __init__(self, grid: Grid) -> None:
        self._harmonics = grid.harmonics

    def __call__(self, u: Real, y: Real) -> ChannelSpectra:
        return ChannelSpectra(_transform(u, y).take(self._harmonics, axis=-1))


class PeriodMean:
    """The matrix form of `periods.PeriodMean`."""

    span = 1.0

    def __init__(self, grid: Grid) -> None:
        self._periods, self._harmonics = grid.periods, grid.harmonics
        self._near = misfit_windows(grid, self._harmonics).astype(np.uint32)
        self.dof: float = grid.periods - 1

    def __call__(self, u: Real, y: Real) -> ChannelSpectra:
        count = self._periods
        periods = _transform(*(x.reshape(*x.shape[:-1], count, -1) for x in (u, y)))
        mean = periods.sum(axis=-2)
        mean *= 1 / count
        periods -= mean[..., None, :]
        z, deviations = (x.take(self._harmonics, axis=-1) for x in (mean, periods))
        first = np.ascontiguousarray(periods[..., 0, :]).reshape(-1, periods.shape[-1])
        drift = np.empty_like(z)
        kernels.sum_windows(first, self._near, drift.reshape(len(first), -1))
        # The deviations of two periods are opposite, so one of them gives the sum of both.
        distinct = deviations[..., :1, :].copy() if count == 2 else deviations
        noise = _grams(distinct, 1 / (distinct.shape[-2] * (count - 1)))
        misfit = _grams(drift, 1 / (self._near.shape[1] * (count - 1)))
        return ChannelSpectra(z, noise, misfit, deviations)


class PolynomialTransient(BetweenHarmonics):
    """The matrix form of `local.transient.PolynomialTransient`."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self._fit = ColumnFit(self.bins, self.offsets, settings.transient * settings.terms)

    def __call__(self, u: Real, y: Real) -> ChannelSpectra:
        record = _transform(u, y)
        transient, unfitted, noise = self._fit(record)
        misfit = _grams(unfitted, 1.0)
        # The error of the fitted transient adds to the noise at the harmonic.
        noise *= 1 + self._fit.gain
        misfit *= 1 + self._fit.gain
        return ChannelSpectra(record.take(self.centres, axis=-1) - transient, noise, misfit)


def measurement(settings: Settings, grid: Grid) -> OnePeriod | PeriodMean | PolynomialTransient:
    """Choose how a method gets its spectra."""
    if grid.periods == 1:
        return OnePeriod(grid)
    return PolynomialTransient(settings, grid) if settings.local else PeriodMean(grid)


def _transform(u: Real, y: Real) -> Complex:
    """Fourier coefficients (M, nz, E, ..., bins) of records (M, E, channels, ..., samples)."""
    count, experiments, outputs = y.shape[:3]
    shape = (count, outputs + u.shape[2], experiments, *u.shape[3:-1], u.shape[-1] // 2 + 1)
    z = np.empty(shape, complex)
    np.fft.rfft(y.swapaxes(1, 2), norm="forward", out=z[:, :outputs])
    np.fft.rfft(u.swapaxes(1, 2), norm="forward", out=z[:, outputs:])
    return z


def _grams(data: Complex, factor: float) -> Complex:
    """Return factor·Σ d·dᴴ (M, nz, nz, L) over the inner axes of `data` (M, nz, ..., L)."""
    channels, n_lines = data.shape[1], data.shape[-1]
    totals = np.zeros((len(data), channels, channels, n_lines), complex)
    for total, columns in zip(totals, data, strict=True):
        kernels.add_gram(total, columns.reshape(channels, -1, n_lines), factor)
    return totals
