"""Standard deviations of the parameters, to first order in the errors of G.

A quantity is described by its gradient with respect to the parameters θ: the real poles, the
real and imaginary parts of the complex ones, and the delay if it is fitted.
"""

import math

import numpy as np
from scipy import special

from bla_engine.arrays import Complex, Real
from bla_engine.fitting.basis import real_factors
from bla_engine.fitting.residuals import Quality
from bla_engine.fitting.solver import Model

# Lines over which the correlation between channels is taken as constant. It turns with the
# channels' phases, so the block is short; the noise of its estimate averages out over the blocks.
_BLOCK = 16
# Student's t is used with at least this many degrees of freedom. With two replicates it would
# otherwise widen a third of all intervals of a linear system about sixfold.
_LEAST_DOF = 3


class Uncertainty:
    """The covariance of a model's parameters, from the variances and from replicates of G."""

    def __init__(self, model: Model, quality: Quality, replicates: Complex | None) -> None:
        self._model, self._inflation = model, quality.inflation
        lines = model.lines
        self.pole_gradients = np.zeros((model.order, model.order + model.free_delay), complex)
        self.pole_gradients[:, : model.order] = _root_gradients(model.roots)
        # The relative change of the response per unit of each parameter: (θ, F).
        changes = self.pole_gradients.T @ (1 / (lines.x - model.roots[:, None]))
        if model.free_delay:
            changes[-1] = -2j * np.pi * lines.frequency
        self._changes = model.fitted.view(complex) * changes
        # The change of θ per unit of each weighted error of G: (θ, C·2F).
        beyond = model.beyond_numerators(self._changes).swapaxes(0, 1)
        influence = _pseudoinverse(beyond.reshape(len(changes), model.target.size))

        self._spread = math.sqrt(self._inflation / 2) * _with_correlation(influence, model)
        self._replicated = None
        if replicates is not None:
            turn = np.exp(2j * np.pi * model.delay * lines.frequency)
            errors = (replicates - replicates.mean(axis=0)) * (lines.weight * turn)
            count = len(errors)
            errors = np.ascontiguousarray(errors).reshape(count, -1).view(np.float64)
            self._replicated = influence @ errors.T / math.sqrt(count * (count - 1))

    def std(self, gradients: Real | Complex) -> Real:
        """Return the standard deviation of each quantity; √E|error|² for a complex one.

        Distortion is correlated over the lines, which only replicates can show. What they find
        beyond the variances is added, widened by Student's t since there are few of them.
        """
        variance = (np.abs(gradients @ self._spread) ** 2).sum(axis=1)
        if self._replicated is not None:
            dof = max(self._replicated.shape[1] - 1, _LEAST_DOF)
            widening = (special.stdtrit(dof, 0.975) / special.ndtri(0.975)) ** 2
            observed = (np.abs(gradients @ self._replicated) ** 2).sum(axis=1)
            variance += widening * np.maximum(observed - variance, 0)
        return np.sqrt(variance)

    def delay_std(self) -> float:
        if not self._model.free_delay:
            return 0.0
        return float(self.std(np.eye(self._model.order + 1)[-1:])[0])

    def zeros_std(self, channel: int, zeros: Complex) -> Real:
        """Return the standard deviations of one channel's zeros, given and returned as x."""
        model, finite = self._model, np.isfinite(zeros)
        std = np.full(len(zeros), np.inf)
        if not finite.any():
            return std
        gradients = _root_gradients(zeros[finite])
        changes = np.ones((len(gradients) + 1, len(model.lines.x)), complex)  # the last is the gain
        changes[:-1] = gradients.T @ (1 / (zeros[finite, None] - model.lines.x))
        changes *= model.fitted[channel].view(complex)
        influence = gradients @ _pseudoinverse(changes.view(np.float64))[:-1]
        # A zero moves with its own channel's errors, and to make up for the errors of the poles.
        own = self._inflation / 2 * (np.abs(influence) ** 2).sum(axis=1)
        through_poles = self.std(influence @ self._changes[channel].view(np.float64).T)
        std[finite] = np.sqrt(own + through_poles**2)
        return std


def _root_gradients(roots: Complex) -> Complex:
    """Return the change of each root with the real parameters that describe all of them."""
    gradients = np.eye(len(roots), dtype=complex)
    for group in real_factors(roots):
        if len(group) == 2:
            upper, lower = group
            gradients[lower, upper], gradients[upper, lower], gradients[lower, lower] = 1, 1j, -1j
    return gradients


def _pseudoinverse(rows: Real) -> Real:
    """Return X with X·rowsᵀ = I. Nothing is truncated: what is undetermined comes out huge."""
    if not len(rows):
        return rows
    lengths = np.sqrt(np.vecdot(rows, rows))[:, None]
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        return np.full(rows.shape, np.nan)
    left, singular, right = np.linalg.svd((rows / lengths).T, full_matrices=False)
    return (right.T / np.maximum(singular, 1e-16) / lengths) @ left.T


def _with_correlation(influence: Real, model: Model) -> Real:
    """Return S with S·Sᵀ = influence·R·influenceᵀ, for the correlation R between the channels.

    Process noise and distortion reach all outputs, so their errors are far from independent.
    R is estimated from the residuals in each block of lines.
    """
    channels, count = model.lines.G.shape
    if channels == 1 or not len(influence) or not np.isfinite(influence).all():
        return influence
    residual = model.residual
    per_line = np.ascontiguousarray(influence).view(complex).reshape(-1, channels, count)
    parts = []
    for block in np.array_split(np.arange(count), max(count // _BLOCK, 1)):
        covariance = residual[:, block] @ residual[:, block].conj().T
        size = np.sqrt(covariance.diagonal().real)
        size[size == 0] = np.inf
        correlation = covariance / np.outer(size, size)
        np.fill_diagonal(correlation, 1)
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0))
        parts.append(root.conj().T @ per_line[:, :, block])
    spread = np.concatenate(parts, axis=2).reshape(len(influence), -1)
    return spread.view(np.float64)
