"""The default of sweeps: the robust method, extended to one period and to one realisation.

A simulation can wait for steady state and add realisations, so it has no need to smooth G, and
smoothing leaves a bias that more realisations do not remove. One period gives no noise variance.
One realisation takes its total variance from the residuals of a local polynomial through the
neighbouring lines, as in `fast_lpm`.

References
----------
Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
chapters 4 and 7.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.polynomial import LineFit
from bla_engine.estimators.local.transient import OnePeriod
from bla_engine.estimators.local.windows import neighbours
from bla_engine.estimators.methods.base import Method, Response, Traits
from bla_engine.estimators.periods import PeriodMean

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class Auto(Method):
    """Averages steady-state periods and realisations, and never smooths G."""

    name = "auto"
    traits = Traits(
        steady_state=True, total_from_scatter=True, finds_settling=True, multichannel=True
    )

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        if grid.periods > 1:
            self.measure = PeriodMean(grid, grid.harmonics)
        else:
            self.measure = OnePeriod(replace(settings, transient=False), grid)
        width, terms = settings.residual_window(len(grid.lines))
        window = neighbours(len(grid.lines), width)
        self._fit = LineFit(grid.lines, window, terms) if terms > 0 else None

    @classmethod
    def describe(cls, periods: int, realisations: int) -> str:
        total = "realisations" if realisations > 1 else "neighbouring lines"
        noise = "noise variance from periods" if periods > 1 else "no noise variance"
        return f"auto (steady state, G not smoothed, total variance from {total}, {noise})"

    def on_its_own(self, response: Response, z: Complex, amplitude: Real) -> Response:
        if self._fit is None:
            return response
        return response._replace(total=self._fit(z, amplitude)[2])
