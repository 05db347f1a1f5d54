"""The robust local polynomial and rational methods, which differ only in the transient's model."""

from bla_engine.estimators.method import Grid, Method
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.transient import measurement


class RobustLocal(Method):
    """Removes the transient by a local fit, and leaves G unsmoothed."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = measurement(settings, grid)
