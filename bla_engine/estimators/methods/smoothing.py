"""What the methods that fit G over neighbouring lines have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bla_engine.arrays import Real
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.transient import measurement
from bla_engine.estimators.local.windows import centred, window_mean
from bla_engine.estimators.methods.base import Method

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class SmoothingMethod(Method):
    """Fits Z ≈ H·R about each line; for one period, Z ≈ H·R + T with the transient T."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = measurement(settings, grid)
        width = settings.response_width(grid.periods)
        self.fits_transient = grid.periods == 1 and settings.transient
        self.dof_total = width - settings.terms * (1 + self.fits_transient)
        self.response_span = width
        self.window = centred(len(grid.lines), width)
        self.offsets = grid.lines[self.window] - grid.lines[:, None]

    def weigh(self, amplitude: Real) -> Real:
        """Return each window's mean |R|². A weight that followed the fit would share its error."""
        return window_mean(amplitude**2, self.window.shape[1])
