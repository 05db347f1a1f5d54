"""The cross-spectral estimate E{Y·conj R}/E{U·conj R}, for a reference that does not repeat.

This is the definition of the BLA, with the local polynomial method to remove leakage.

References
----------
Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
chapter 7.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from bla_engine.arrays import Complex, Real
from bla_engine.estimators import kernels
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.transient import OnePeriod
from bla_engine.estimators.local.windows import neighbours
from bla_engine.estimators.methods.base import Method, Response, Traits
from bla_engine.estimators.spectra import Spectra

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class Spectral(Method):
    """Removes leakage, then averages line by line.

    Leakage is a transient, so a local polynomial fit finds it, without the loss of resolution
    that a taper brings. The fit leaves out the line itself, so that its error is independent of
    that line's R and the scatter over realisations gives the true variance.
    """

    name = "spectral"
    traits = Traits(
        periodic=False, least_realisations=2, total_from_scatter=True, fits_neighbours=True
    )

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = OnePeriod(settings, grid)
        if settings.transient:
            self._near = neighbours(len(grid.lines), settings.response_width(1) - 1)
            self._offsets = grid.lines[self._near] - grid.lines[:, None]

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        if self.settings.transient:
            windows = self._near, self._offsets
            fit = kernels.fit_jointly(spectra.z, amplitude, phase, *windows, self.settings.terms)
            spectra.z[:, : phase.shape[1]] -= fit.transient * phase[..., None]
        return super().respond(spectra, amplitude, phase)
