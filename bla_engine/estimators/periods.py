"""Spectra and noise of steady-state records, from the mean and scatter over periods."""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.quad import covariance, load, outer, partner, store, zero
from bla_engine.estimators.local.windows import centred, sliding
from bla_engine.estimators.methods.base import Grid, Spectra, transform
from bla_engine.estimators.settings import period_misfit_width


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
        first, end = grid.lines[0], grid.lines[-1] + 1
        width = period_misfit_width(self.dof, len(grid.lines))
        inside = (harmonics >= first) & (harmonics < end)
        limits = np.where(inside, first, 1), np.where(inside, end, (grid.samples + 1) // 2)
        self._near = sliding(harmonics - width // 2, width, *limits)
        self._near[: len(grid.lines)] = grid.lines[centred(len(grid.lines), width)]

    def __call__(self, u: Real, y: Real) -> Spectra:
        by_period = (len(u), self._grid.periods, self._grid.samples)
        periods = transform(u.reshape(by_period), y.reshape(by_period))
        shape = (len(u), len(self._harmonics))
        spectra = Spectra(
            np.empty((*shape, 2), complex), np.empty((*shape, 4)), np.empty((*shape, 4))
        )
        _average(periods, self._harmonics, self._near, np.empty_like(periods[0, 0]), *spectra)
        return spectra


@kernel
def _average(
    periods: Complex,
    harmonics: Index,
    near: Index,
    excess: Complex,
    z: Complex,
    noise: Real,
    misfit: Real,
) -> None:
    count, width = periods.shape[1], near.shape[1]
    for m in range(len(periods)):
        for k in range(len(excess)):
            first, total = load(periods, (m, 0, k)), zero()
            for p in range(1, count):
                total += first - load(periods, (m, p, k))
            store(excess, (k,), (1 / count) * total)
        for line in range(len(harmonics)):
            k = harmonics[line]
            mean = load(periods, (m, 0, k)) - load(excess, (k,))
            squares = products = drift = zero()
            for p in range(count):
                e = load(periods, (m, p, k)) - mean
                squares += e * e
                products += e * partner(e)
            for i in range(width):
                drift += load(excess, (near[line, i],))
            store(z, (m, line), mean)
            store(noise, (m, line), 1 / (count * (count - 1)) * covariance(squares, products))
            store(misfit, (m, line), 1 / (width * (count - 1)) * outer(drift))
