"""The fast local rational method: for peaks only a few lines wide.

References
----------
McKelvey and Guérin, "Non-parametric frequency response estimation using a local rational model",
16th IFAC Symposium on System Identification (2012).
"""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.local.fit import fit_locally
from bla_engine.estimators.methods.base import Response, Traits
from bla_engine.estimators.methods.smoothing import SmoothingMethod
from bla_engine.estimators.pairs import scale_covariance
from bla_engine.estimators.spectra import Spectra


class FastLrm(SmoothingMethod):
    """Fits Z ≈ R·B/D about each line, after a rational model has removed the transient.

    The poles depend on the data, so nothing can be planned: each realisation is fitted afresh.
    """

    name = "fast_lrm"
    traits = Traits(smooths=True, rational=True)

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
