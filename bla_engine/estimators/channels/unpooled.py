"""Variances from the scatter of whole realisations, which assume nothing of their experiments.

Pooling treats the experiments of a realisation as independent, which gives nu times the degrees of
freedom. That holds for full orthogonal multisines only. Measured ones often lack the random phase
per experiment, and pooled variances can then be several times too large or too small.
"""

import math

import numpy as np

from bla_engine.arrays import Complex
from bla_engine.estimators import kernels
from bla_engine.estimators.channels.matrices import product, residual
from bla_engine.estimators.channels.ratio import Spread
from bla_engine.estimators.local.windows import window_mean
from bla_engine.estimators.pairs import power

# The mean of F unit phasors with random phases exceeds this over √F once in 10⁴ times.
_CHANCE_ALIGNMENT = 3.0


def has_random_experiments(R: Complex) -> bool:
    """Whether the phase between the experiments of R (M, nu, E, F) varies from line to line."""
    turns = R[:, 0, 1:] * R[:, 0, :1].conj()
    limit = _CHANCE_ALIGNMENT * np.sqrt(power(turns).sum(axis=-1))
    return bool(not turns.size or np.mean(np.abs(turns.sum(axis=-1)) < limit) > 0.5)


def total_spread(G: Complex, inverse: Complex, rotated: Complex, width: int, full: bool) -> Spread:
    """Return the scatter of `rotated` (M, nz, nu, F) as an uncertainty of G, over `width` lines.

    `inverse` is that of the input rows of the sum over realisations.
    """
    count = len(rotated)
    errors = product(residual(G, rotated - rotated.mean(axis=0)), inverse)
    variance, dof, covariance = _spread(errors, count / (count - 1), count - 1, full)
    if width > 1:
        variance = window_mean(variance, width)
        covariance = None if covariance is None else window_mean(covariance, width)
    return Spread(variance, dof * width, covariance)


def noise_spread(G: Complex, to_G: Complex, deviations: Complex, full: bool) -> Spread:
    """Return the scatter of the periods, `deviations` (M, nz, E, P, F), as an uncertainty of G.

    `to_G` (M, E, nu, F) takes a realisation's residuals to their share in G. `G` may be given per
    realisation.
    """
    count, periods = len(deviations), deviations.shape[3]
    errors = product(residual(G, np.moveaxis(deviations, 3, 0)), to_G)
    return _spread(errors, 1 / (periods * (periods - 1)), count * (periods - 1), full)


def _spread(errors: Complex, factor: float, dof: int, full: bool) -> Spread:
    errors = errors.reshape(-1, *errors.shape[-3:])
    covariance = None
    if full:
        size, n_lines = math.prod(errors.shape[1:3]), errors.shape[-1]
        stacked = np.ascontiguousarray(errors.transpose(2, 1, 0, 3)).reshape(size, -1, n_lines)
        covariance = np.zeros((size, size, n_lines), complex)
        kernels.add_gram(covariance, stacked, factor)
    return Spread(factor * power(errors).sum(axis=0), dof, covariance)
