"""The cross-spectral estimate E{Y·conj R}/E{U·conj R}, for a reference that does not repeat."""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.local.joint_fit import fit_jointly
from bla_engine.estimators.local.transient import OnePeriod
from bla_engine.estimators.local.windows import centred
from bla_engine.estimators.methods.base import Grid, Method, Response, Spectra
from bla_engine.estimators.settings import Settings


class Spectral(Method):
    """Removes leakage, then averages line by line.

    Leakage is a transient, so a local polynomial fit finds it, without the loss of resolution
    that a taper brings. The fit leaves out the line itself, so that its error is independent of
    that line's R and the scatter over realisations gives the true variance.
    """

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.measure = OnePeriod(settings, grid)
        if settings.transient:
            count = len(grid.lines)
            window = centred(count, settings.response_width(1))
            self._near = window[window != np.arange(count)[:, None]].reshape(count, -1)
            self._offsets = grid.lines[self._near] - grid.lines[:, None]

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        if self.settings.transient:
            windows = self._near, self._offsets
            fit = fit_jointly(spectra.z, amplitude, phase, *windows, self.settings.terms)
            spectra.z[:, : phase.shape[1]] -= fit.transient * phase[..., None]
        return super().respond(spectra, amplitude, phase)
