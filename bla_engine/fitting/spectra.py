"""Y and U of a summary, turned into the values that a fit takes."""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.estimators.channels.matrices import (
    adjoint,
    diagonal,
    invert,
    product,
    residual,
    residual_covariance,
)
from bla_engine.estimators.channels.ratio import Ratio
from bla_engine.estimators.linewise import AnySummary, linewise
from bla_engine.estimators.local.windows import window_mean
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary
from bla_engine.fitting.peaks import without_peaks
from bla_engine.fitting.residuals import FEW_DOF


class Data(NamedTuple):
    """The arguments of `fit` that describe one response."""

    G: Complex
    variance: Real
    dof: float
    replicates: Complex | None


class Spectra:
    """Y and U over all realisations, as matrices (outputs + inputs, inputs, lines)."""

    def __init__(self, summary: AnySummary, shape: tuple[int, ...]) -> None:
        self._shape, self._lines = shape, linewise(summary)
        self._outputs = len(self._lines.z) - self._lines.inputs
        self._U = self._lines.z[self._outputs :]
        if summary.count > 1:
            self._covariance, self._dof = self._lines.total()
        else:
            window = Settings().residual_window(len(summary.lines))
            self._covariance, self._dof = self._lines.total_of_one(*window)
        filled = summary.counts > 0
        self._groups = summary.spectrum[filled]
        if isinstance(summary, Summary):
            # A group counts by the power of its references, which differs for periodic noise.
            rms = np.sqrt(summary.power_by_group()[filled] / summary.counts[filled, None])
            self._groups = (self._groups * rms[:, None])[:, :, None]

    def as_measured(self, G: Complex, variance: Real, dof: float) -> Data:
        """Return the summary's own G and variance, ready for a fit."""
        ratio = Ratio(self._lines.z, self._lines.gain)
        return self._data(G, variance, dof, ratio.G, ratio.inverse)

    def bias(self, used: Mask) -> float:
        """Bound the bias of a plain fit, in standard deviations: √Σ var(U)/|U|² over the lines."""
        noise = diagonal(self._covariance)[self._outputs :] * diagonal(self._lines.gain).sum(axis=0)
        share = noise / (np.abs(self._U) ** 2).sum(axis=1)
        return math.sqrt(np.nansum(share[:, used.reshape(-1, used.shape[-1]).any(axis=0)]))

    def seen_by(self, response: Complex) -> Data:
        """Return lines to which a plain fit is one step on the errors-in-variables cost.

        The part of U's noise that the equation error E = Y − model·U reveals is taken from U.
        What remains, Û, is independent of E, so model + E·Û⁻¹ has an unbiased error of known size.
        """
        model = response.reshape(self._outputs, self._lines.inputs, -1)
        error = residual(model, self._lines.z)
        U = self._U - product(self._regression(model), error)
        clean = Ratio(np.concatenate([product(model, U), U]), self._lines.gain)
        G = model + product(error, clean.inverse)
        return self._data(G, clean.variance(self._covariance), self._dof, model, clean.inverse)

    def _data(
        self, G: Complex, variance: Real, dof: float, model: Complex, inverse: Complex
    ) -> Data:
        G, variance = G.reshape(model.shape), variance.reshape(model.shape)
        if self._lines.count == 1:
            gain = (np.abs(inverse) ** 2).sum(axis=0)
            variance = without_peaks(variance, G, gain, self._lines.lines)
        replicates = self._replicates(model, inverse)
        return Data(G.reshape(self._shape), variance.reshape(self._shape), dof, replicates)

    def _regression(self, model: Complex) -> Complex:
        """Return cov(U, E)·cov(E)⁻¹, which predicts the noise on U from the equation error."""
        cross = adjoint(residual(model, self._covariance))[self._outputs :]
        own = residual_covariance(model, self._covariance)
        if self._dof < (needed := FEW_DOF + self._outputs - 1):
            width = math.ceil(needed / self._dof) // 2 * 2 + 1
            cross, own = window_mean(cross, width), window_mean(own, width)
        # Outputs that share one noise have a singular covariance, and each has its own unit.
        per_size = np.nan_to_num(diagonal(own) ** -0.5, posinf=0)
        scale = per_size[:, None] * per_size
        correlation = np.nan_to_num(own * scale).transpose(2, 0, 1)
        inverse = np.linalg.pinv(correlation, rcond=1e-8, hermitian=True).transpose(1, 2, 0)
        return product(cross, inverse * scale)

    def _replicates(self, model: Complex, inverse: Complex) -> Complex | None:
        """Return G as each of the K groups would have it: model + K·(Y_k − model·U_k)·U⁻¹."""
        if len(self._groups) < 2:
            return None
        # The groups' sum and `z` differ by a positive factor per line.
        rescale = product(invert(self._groups.sum(axis=0)[self._outputs :])[0], self._U)
        errors = product(residual(model, self._groups), product(rescale, inverse))
        return np.nan_to_num(model + len(errors) * errors).reshape(-1, *self._shape)
