"""The robust method: noise from the periods, total variance from the realisations.

Each period's spectra are multiplied by conj(R)/|R|, and G is the mean of Y over the mean of U.

References
----------
Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
chapter 4.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from bla_engine.estimators.grid import Grid
from bla_engine.estimators.methods.base import Method, Traits
from bla_engine.estimators.periods import PeriodMean

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class Robust(Method):
    """Averages steady-state periods. Nothing is smoothed, so no peak is too sharp."""

    name = "robust"
    traits = Traits(
        least_periods=2,
        least_realisations=2,
        total_from_scatter=True,
        steady_state=True,
        multichannel=True,
    )

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = PeriodMean(grid, grid.harmonics)
