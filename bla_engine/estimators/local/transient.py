"""Spectra with the transient removed, and their noise, from the bins between harmonics.

In the DFT of P periods, the periodic signal lies on every P-th bin. The others hold only noise
and the transient, which is smooth: a local fit to them gives the transient at the harmonic, and
its residuals give the noise.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bla_engine.arrays import Real
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.fit import fit_locally
from bla_engine.estimators.local.polynomial import PolynomialFit
from bla_engine.estimators.local.windows import noise_bins, sliding
from bla_engine.estimators.pairs import scale_covariance
from bla_engine.estimators.spectra import Spectra, transform, unknown

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class BetweenHarmonics:
    """The windows of such bins about each harmonic of a grid."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        samples, periods, lines, _ = grid
        width = settings.noise_width
        self._settings = settings
        self.centres = periods * grid.harmonics
        self.bins = noise_bins(samples, periods, lines, grid.harmonics, width)
        self.offsets = self.bins - self.centres[:, None]
        self.dof: float = width - settings.transient * settings.terms
        density = len(lines) / (lines[-1] - lines[0] + 1)
        self.span = float(max(1.0, density * width / (periods - 1)))


class PolynomialTransient(BetweenHarmonics):
    """Models the transient as a local polynomial, or as zero if the settings ask for none."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self._fit = PolynomialFit(self.bins, self.offsets, settings.transient * settings.terms)
        self._inflation = 1 + self._fit.gain

    def __call__(self, u: Real, y: Real) -> Spectra:
        record = transform(u, y)
        transient, noise, misfit = self._fit(record, self._inflation)
        z = np.subtract(record.take(self.centres, axis=1), transient, out=transient)
        return Spectra(z, noise, misfit)


class RationalTransient(BetweenHarmonics):
    """Models the transient as a local rational function."""

    def __call__(self, u: Real, y: Real) -> Spectra:
        record = transform(u, y)
        flat = np.broadcast_to(1.0, (len(record), *self.bins.shape))
        model = self._settings.terms, self._settings.poles
        fit = fit_locally(record[:, self.bins], self.offsets, [flat], *model)
        inflation = 1 + fit.gain
        return Spectra(
            record.take(self.centres, axis=1) - fit.values[:, :, 0],
            scale_covariance(fit.residual, inflation),
            scale_covariance(fit.misfit, inflation),
        )


class OnePeriod:
    """Spectra of a single period, which has no bins between harmonics and so no noise estimate.

    The transient at an excited line is left for the fit of the response. At a gap line it comes
    from the nearest other unexcited harmonics, if there are enough.
    """

    dof, span = np.nan, 1.0

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self._grid, self._fit = grid, None
        unexcited = np.setdiff1d(np.arange(1, (grid.samples + 1) // 2), grid.lines)
        width, gaps = settings.noise_width + 1, grid.gap_lines
        if settings.transient and len(gaps) and len(unexcited) >= width:
            start = np.searchsorted(unexcited, gaps) - width // 2
            near = unexcited[sliding(start, width, 0, len(unexcited))]
            near = near[near != gaps[:, None]].reshape(len(gaps), -1)
            self._fit = PolynomialFit(near, near - gaps[:, None], settings.order + 1)

    def __call__(self, u: Real, y: Real) -> Spectra:
        record = transform(u, y)
        z = record.take(self._grid.harmonics, axis=1)
        if self._fit:
            z[:, len(self._grid.lines) :] -= self._fit(record, self._fit.gain)[0]
        return Spectra(z, unknown(z.shape[:2]), unknown(z.shape[:2]))


def measurement(
    settings: Settings, grid: Grid
) -> OnePeriod | PolynomialTransient | RationalTransient:
    """Choose how a local method gets its spectra."""
    if grid.periods == 1:
        return OnePeriod(settings, grid)
    rational = settings.rational and settings.transient
    return (RationalTransient if rational else PolynomialTransient)(settings, grid)
