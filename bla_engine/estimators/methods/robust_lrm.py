"""The robust local rational method: for the long transient of a lightly damped system."""

from bla_engine.estimators.local.transient import measurement
from bla_engine.estimators.methods.base import Grid, Method
from bla_engine.estimators.settings import Settings


class RobustLrm(Method):
    """Removes the transient by a local rational function, and leaves G unsmoothed."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = measurement(settings, grid)
