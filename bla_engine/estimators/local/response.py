"""The response as a local model over excited lines, for the fits that cannot be planned."""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.local.fit import fit_locally
from bla_engine.estimators.local.transient import measurement
from bla_engine.estimators.local.windows import centred, window_mean
from bla_engine.estimators.methods.base import Grid, Method, Response, Spectra
from bla_engine.estimators.pairs import scale_covariance
from bla_engine.estimators.settings import Settings


class LocalResponse(Method):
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

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        near = amplitude[:, self.window]
        carriers = [near, phase[:, self.window]] if self.fits_transient else [near]
        model = self.settings.terms, self.settings.poles
        fit = fit_locally(spectra.z[:, self.window], self.offsets, carriers, *model)
        if self.fits_transient:
            spectra.z[:, : phase.shape[1]] -= fit.values[:, :, 1] * phase[..., None]
        weight = self.weigh(amplitude)
        influence = fit.influence * weight[..., None, None]
        return Response(
            np.ascontiguousarray(fit.values[:, :, 0]),
            weight,
            scale_covariance(spectra.noise[:, self.window], influence).sum(axis=-2),
            scale_covariance(fit.residual, fit.gain * weight[..., None]),
        )
