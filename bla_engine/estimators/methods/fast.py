"""The fast method: distortion read off the detection lines of one steady-state realisation.

References
----------
Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
chapter 4.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.windows import interpolate
from bla_engine.estimators.methods.base import Method, Response, Traits
from bla_engine.estimators.periods import PeriodMean
from bla_engine.estimators.spectra import Spectra

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class Fast(Method):
    """Interpolates the power of Y − G·U from the detection lines onto the excited ones.

    Subtracting G·U removes the distortion that feedback has brought round to the input.
    """

    name = "fast"
    traits = Traits(least_periods=2, steady_state=True, separates_even_distortion=True)

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self._detection = detection_lines(grid.lines)
        self.measure = PeriodMean(grid, np.concatenate([grid.harmonics, self._detection]))
        if len(self._detection):
            self.dof_total = 1

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        response = super().respond(spectra, amplitude, phase)
        if len(self._detection):
            lines, z = self.grid.lines, spectra.z[:, -len(self._detection) :]
            G = interpolate(response.h[..., 0] / response.h[..., 1], lines, self._detection)
            power = np.abs(z[..., 0] - G * z[..., 1]) ** 2
            response.total[..., 0] = interpolate(power, self._detection, lines)
            response.total[..., 1:] = 0
        return response


def detection_lines(lines: Index) -> Index:
    """The gaps in the band that get the same kind of distortion as the excited lines."""
    step = 2 if (lines % 2).all() else 1
    return np.setdiff1d(np.arange(lines[0], lines[-1], step), lines)
