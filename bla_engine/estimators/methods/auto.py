"""The default of sweeps: the robust method, extended to one period and to one realisation."""

from dataclasses import replace

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.local.polynomial import LineFit
from bla_engine.estimators.local.transient import OnePeriod
from bla_engine.estimators.local.windows import neighbours
from bla_engine.estimators.methods.base import Grid, Method, Response
from bla_engine.estimators.periods import PeriodMean
from bla_engine.estimators.settings import Settings


class Auto(Method):
    """Averages steady-state periods and realisations, and never smooths G."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        if grid.periods > 1:
            self.measure = PeriodMean(grid, grid.harmonics)
        else:
            self.measure = OnePeriod(replace(settings, transient=False), grid)
        width, terms = settings.residual_window(len(grid.lines))
        window = neighbours(len(grid.lines), width)
        self._fit = LineFit(grid.lines, window, terms) if terms > 0 else None

    def on_its_own(self, response: Response, z: Complex, amplitude: Real) -> Response:
        if self._fit is None:
            return response
        return response._replace(total=self._fit(z, amplitude)[2])
