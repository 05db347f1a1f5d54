"""The robust local rational method: for the long transient of a lightly damped system.

It is `robust_lpm` with the local model of this paper.

References
----------
McKelvey and Guérin, "Non-parametric frequency response estimation using a local rational model",
16th IFAC Symposium on System Identification (2012).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.transient import measurement
from bla_engine.estimators.methods.base import Method, Traits

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class RobustLrm(Method):
    """Removes the transient by a local rational function, and leaves G unsmoothed."""

    name = "robust_lrm"
    traits = Traits(
        least_periods=2,
        least_realisations=2,
        total_from_scatter=True,
        smooths_scatter=True,
        rational=True,
    )

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = measurement(settings, grid)
