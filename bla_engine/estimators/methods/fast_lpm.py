"""The fast local polynomial method: G, noise and total variance from one realisation."""

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.local.joint_fit import fit_jointly
from bla_engine.estimators.local.polynomial import LineFit
from bla_engine.estimators.local.response import LocalResponse
from bla_engine.estimators.methods.base import Grid, Response, Spectra
from bla_engine.estimators.settings import Settings


class FastLpm(LocalResponse):
    """Fits Z ≈ R·polynomial about each line. Distortion and noise both stay in the residuals."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self._fit = LineFit(grid.lines, self.window, settings.terms)

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        if self.fits_transient:
            return self._fit_one_period(spectra, amplitude, phase)
        h, weight, total = self._fit(spectra.z, amplitude)
        return Response(h, weight, spectra.noise, total)

    def _fit_one_period(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        windows = self.window, self.offsets
        fit = fit_jointly(spectra.z, amplitude, phase, *windows, self.settings.terms)
        spectra.z[:, : phase.shape[1]] -= fit.transient * phase[..., None]
        weight = self.weigh(amplitude)
        total = fit.residual * (fit.gain * weight)[..., None]
        return Response(fit.response, weight, spectra.noise, total)
