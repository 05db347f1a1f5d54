"""Spectra and noise of steady-state records, from the mean and scatter over periods."""

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.estimators import kernels
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.windows import misfit_windows
from bla_engine.estimators.spectra import Spectra, transform


class PeriodMean:
    """Averages the DFTs of the periods.

    A transient makes the first period differ from the mean by a smooth function of frequency,
    where noise makes it differ at random. The misfit is that difference, averaged over a few
    neighbouring lines.
    """

    span = 1.0

    def __init__(self, grid: Grid, harmonics: Index) -> None:
        self._grid, self._harmonics = grid, harmonics
        self.dof: float = grid.periods - 1
        self._near = misfit_windows(grid, harmonics)

    def __call__(self, u: Real, y: Real) -> Spectra:
        by_period = (len(u), self._grid.periods, self._grid.samples)
        periods = transform(u.reshape(by_period), y.reshape(by_period))
        shape = (len(u), len(self._harmonics))
        spectra = Spectra(
            np.empty((*shape, 2), complex), np.empty((*shape, 4)), np.empty((*shape, 4))
        )
        scratch = np.empty_like(periods[0, 0])
        kernels.average_periods(periods, self._harmonics, self._near, scratch, *spectra)
        return spectra
