"""The matrix form of a method: from one realisation's spectra to its response."""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.channels.matrices import identity, product
from bla_engine.estimators.channels.spectra import ChannelSpectra, measurement
from bla_engine.estimators.channels.windows import ColumnFit, JointFit, fit_experiments
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.local.polynomial import same_shape
from bla_engine.estimators.local.windows import centred, neighbours
from bla_engine.estimators.settings import Settings


class Rotation(NamedTuple):
    """Turns the columns of Z from one per experiment into one per reference."""

    matrix: Complex  # (M, E, nu, F) Tᴴ, or T⁻¹ where T is not unitary
    amplitude: Real  # (nu, F) the length of each reference over the experiments: R = amplitude·T
    gain: Complex | None = None  # (M, nu, nu, F) T⁻ᵀ·conj T⁻¹; None for the identity


class Response(NamedTuple):
    """Each realisation's response from r to (y, u), whose covariance is gain ⊗ C."""

    h: Complex  # (M, nz, nu, F)
    gain: Complex  # (M, nu, nu, F)
    total: Complex | None  # (M, nz, nz, F) C of noise and distortion, in one experiment
    rotated: Complex | None  # (M, nz, nu, F) Z·Tᴴ, if there is a rotation


class ChannelMethod:
    """A method for realisations of `experiments` records each. Threads may share it."""

    def __init__(
        self, settings: Settings, grid: Grid, outputs: int, inputs: int, experiments: int
    ) -> None:
        self.settings, self.grid = settings, grid
        self.outputs, self.inputs, self.experiments = outputs, inputs, experiments
        self.measure = measurement(settings, grid)
        self._fits_transient = settings.smooths and grid.periods == 1 and settings.transient
        self._latest: tuple[Real, ColumnFit] | None = None
        self.dof_total, self.response_span = np.nan, 1
        if settings.smooths:
            shape = grid.periods, inputs, experiments
            self.response_span = width = settings.response_width(*shape)
            self.dof_total = experiments * width - settings.response_terms(*shape)
            self._window, self._terms = centred(len(grid.lines), width), settings.terms
        else:
            width, self._terms = settings.residual_window(len(grid.lines))
            self._window = neighbours(len(grid.lines), width)

    def respond_to_multisines(
        self, spectra: ChannelSpectra, R: Complex, rotation: Rotation
    ) -> Response:
        """Return the response to orthogonal multisines that share one shape of spectrum.

        After the rotation each column belongs to one reference, so a local fit falls apart into
        one per column, and all of them have the same weights.
        """
        if self._fits_transient:
            return self.from_fit(spectra, self.fit(spectra, R), rotation)
        response = self.line_by_line(spectra, rotation)
        if not self.settings.smooths:
            return response
        scale, fit = rotation.amplitude[:, :1], self._column_fit(rotation)
        value, _, total = fit(response.h)
        gain = identity(self.inputs) * (fit.gain / scale**2)
        gain = np.broadcast_to(gain, response.gain.shape)
        return Response(value * (1 / scale), gain, total * (1 / self.inputs), response.rotated)

    def line_by_line(self, spectra: ChannelSpectra, rotation: Rotation) -> Response:
        """Return the response that is not smoothed."""
        rotated = product(spectra.z[..., : len(self.grid.lines)], rotation.matrix)
        gain = identity(self.inputs) if rotation.gain is None else rotation.gain
        return Response(rotated, np.broadcast_to(gain, rotation.matrix.shape), None, rotated)

    def fit(self, spectra: ChannelSpectra, R: Complex) -> JointFit:
        """Fit local polynomials for any references R (M, nu, E, F)."""
        window = self.grid.lines, self._window, self._terms
        return fit_experiments(spectra.z, R, *window, self._fits_transient)

    def from_fit(
        self, spectra: ChannelSpectra, fit: JointFit, rotation: Rotation | None
    ) -> Response:
        """Return the response of a fit, beside the unsmoothed lines less their transient."""
        z = spectra.z[..., : len(self.grid.lines)]
        if self._fits_transient:
            z = z - fit.transient
        rotated = None if rotation is None else product(z, rotation.matrix)
        return Response(fit.response, fit.gain, fit.residual, rotated)

    def total_on_its_own(self, response: Response, rotation: Rotation) -> Complex | None:
        """Return each realisation's total covariance, where the method gives one for it alone."""
        if self.settings.smooths or self.settings.needs_realisations or self._terms < 1:
            return response.total
        total = self._column_fit(rotation)(response.h)[2]
        return total * (1 / self.inputs)

    def _column_fit(self, rotation: Rotation) -> ColumnFit:
        shape = rotation.amplitude[0] / rotation.amplitude[0, 0]
        latest = self._latest  # read once: threads share this object
        if latest is None or not same_shape(shape, latest[0]):
            lines, window = self.grid.lines, self._window
            fit = ColumnFit(window, lines[window] - lines[:, None], self._terms, shape[window])
            latest = self._latest = (shape, fit)
        return latest[1]
