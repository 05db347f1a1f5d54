"""The robust method: noise from the periods, total variance from the realisations."""

from bla_engine.estimators.methods.base import Grid, Method
from bla_engine.estimators.periods import PeriodMean
from bla_engine.estimators.settings import Settings


class Robust(Method):
    """Averages steady-state periods. Nothing is smoothed, so no peak is too sharp."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = PeriodMean(grid, grid.harmonics)
