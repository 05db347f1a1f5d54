"""The robust local polynomial method: the robust method for records with a transient.

References
----------
Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
chapter 7.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.transient import PolynomialTransient
from bla_engine.estimators.methods.base import Method, Traits

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class RobustLpm(Method):
    """Removes the transient by a local polynomial, and leaves G unsmoothed."""

    name = "robust_lpm"
    traits = Traits(
        least_periods=2,
        least_realisations=2,
        total_from_scatter=True,
        smooths_scatter=True,
        shares_dof=True,
        multichannel=True,
    )

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = PolynomialTransient(settings, grid)
