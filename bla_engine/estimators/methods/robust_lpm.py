"""The robust local polynomial method: the robust method for records with a transient."""

from bla_engine.estimators.local.transient import PolynomialTransient
from bla_engine.estimators.methods.base import Grid, Method
from bla_engine.estimators.settings import Settings


class RobustLpm(Method):
    """Removes the transient by a local polynomial, and leaves G unsmoothed."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = PolynomialTransient(settings, grid)
