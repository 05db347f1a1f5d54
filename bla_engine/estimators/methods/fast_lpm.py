"""The fast local polynomial method: G, noise and total variance from one realisation.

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
from bla_engine.estimators.local.polynomial import LineFit
from bla_engine.estimators.methods.base import Response, Traits
from bla_engine.estimators.methods.smoothing import SmoothingMethod
from bla_engine.estimators.spectra import Spectra

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


class FastLpm(SmoothingMethod):
    """Fits Z ≈ R·polynomial about each line. Distortion and noise both stay in the residuals."""

    name = "fast_lpm"
    traits = Traits(smooths=True, multichannel=True)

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
        fit = kernels.fit_jointly(spectra.z, amplitude, phase, *windows, self.settings.terms)
        spectra.z[:, : phase.shape[1]] -= fit.transient * phase[..., None]
        weight = self.weigh(amplitude)
        total = fit.residual * (fit.gain * weight)[..., None]
        return Response(fit.response, weight, spectra.noise, total)
