"""The fast local polynomial method: G, noise and total variance from one realisation."""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.local.joint_fit import fit_jointly
from bla_engine.estimators.local.polynomial import PolynomialFit
from bla_engine.estimators.local.response import LocalResponse
from bla_engine.estimators.methods.base import Response, Spectra

_SAME_SHAPE = 1e-12  # relative difference of two amplitude spectra that is put down to rounding


class FastLpm(LocalResponse):
    """Fits Z ≈ R·polynomial about each line. Distortion and noise both stay in the residuals.

    With the phase of R divided out, the fit depends on the shape of |R| alone, so one plan serves
    all realisations of a multisine.
    """

    _planned: tuple[Real, PolynomialFit] | None = None

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        if self.fits_transient:
            return self._fit_one_period(spectra, amplitude, phase)
        level = amplitude[:, :1]
        shapes = amplitude * (1 / level)
        if _same(shapes, shapes[0]):
            h, weight, total = self._fit(spectra.z, shapes[0], level)
        else:
            fits = [
                self._fit(spectra.z[m : m + 1], shapes[m], level[m : m + 1])
                for m in range(len(level))
            ]
            h, weight, total = (np.concatenate(part) for part in zip(*fits, strict=True))
        return Response(h, weight, spectra.noise, total)

    def _fit_one_period(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        windows = self.window, self.offsets
        fit = fit_jointly(spectra.z, amplitude, phase, *windows, self.settings.terms)
        spectra.z[:, : phase.shape[1]] -= fit.transient * phase[..., None]
        weight = self.weigh(amplitude)
        total = fit.residual * (fit.gain * weight)[..., None]
        return Response(fit.response, weight, spectra.noise, total)

    def _fit(self, z: Complex, shape: Real, level: Real) -> tuple[Complex, Real, Real]:
        planned = self._planned  # read once: threads share this object
        if planned is None or not _same(shape, planned[0]):
            near = None if _same(shape, shape[:1]) else shape[self.window]
            fit = PolynomialFit(self.window, self.offsets, self.settings.terms, near)
            planned = self._planned = (shape, fit)
        fit = planned[1]
        h, total, _ = fit(z, np.ones(len(shape)), 1 / level[:, 0])
        return h, level**2 * (1 / fit.gain), total


def _same(shapes: Real, shape: Real) -> bool:
    low, high = (1 - _SAME_SHAPE) * shape, (1 + _SAME_SHAPE) * shape
    return bool(((shapes >= low) & (shapes <= high)).all())
