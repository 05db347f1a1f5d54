"""Algebra of small matrices, one per line: arrays of shape (..., rows, columns, lines)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.pairs import power

# Single precision leaves dependent rows an inflation of 1e13 or more.
SINGULAR = 1e11
LEAST_LENGTH = 1e-8  # given to a unit vector that a projection leaves shorter still


def product(a: NDArray[Any], b: NDArray[Any]) -> Complex:
    """Return a·b."""
    total = a[..., :, :1, :] * b[..., :1, :, :]
    for k in range(1, a.shape[-2]):
        total += a[..., :, k : k + 1, :] * b[..., k : k + 1, :, :]
    return total


def transpose(a: Complex) -> Complex:
    """Return aᵀ."""
    return a.swapaxes(-3, -2)


def adjoint(a: Complex) -> Complex:
    """Return aᴴ."""
    return transpose(a).conj()


def gram(a: Complex) -> Complex:
    """Return a·aᴴ."""
    return product(a, adjoint(a))


def identity(size: int) -> Complex:
    """Return the identity matrix, for any number of lines."""
    return np.eye(size, dtype=complex)[..., None]


def diagonal(covariance: Complex) -> Real:
    """Return the variances, shape (..., rows, lines). Rounding leaves none below zero."""
    return np.maximum(np.einsum("...iif->...if", covariance).real, 0.0)


@np.errstate(invalid="ignore")
def invert(a: Complex) -> tuple[Complex, Real]:
    """Return a⁻¹, which is NaN at singular lines, and each row's inflation (..., rows, lines).

    A row's inflation is its power over the power of its part that no other row explains: 1 for
    orthogonal rows. This is Gram–Schmidt on the rows, L·a = Q, so that a⁻¹ = Qᴴ·L. Unlike
    `numpy.linalg.inv`, it works along the lines, which is several times as fast at these sizes.
    """
    size = a.shape[-3]
    if size == 1:
        silent = a == 0
        inverse: NDArray[Any] = 1 / np.where(silent, np.nan, a)
        return inverse, np.where(silent[..., 0, :], LEAST_LENGTH**-2, 1.0)
    length = np.sqrt(power(a).sum(axis=-2))
    per_length = 1 / np.where(length > 0, length, np.inf)
    Q = a * per_length[..., None, :]
    L = np.zeros_like(Q)
    for i in range(size):
        row, weights = Q[..., i, :, :], L[..., i, :, :]
        weights[..., i, :] = 1
        for j in range(i):
            overlap = (row * Q[..., j, :, :].conj()).sum(axis=-2, keepdims=True)
            row -= overlap * Q[..., j, :, :]
            weights -= overlap * L[..., j, :, :]
        scale = 1 / np.maximum(np.sqrt(power(row).sum(axis=-2, keepdims=True)), LEAST_LENGTH)
        row *= scale
        weights *= scale
    inflation = power(L).sum(axis=-3)
    per_length = np.where(inflation.max(axis=-2, keepdims=True) < SINGULAR, per_length, np.nan)
    return product(adjoint(Q), L) * per_length[..., None, :, :], inflation


def residual(G: Complex, z: Complex) -> Complex:
    """Return Y − G·U, which is W·z with W = [I, −G]."""
    outputs = G.shape[-3]
    return z[..., :outputs, :, :] - product(G, z[..., outputs:, :, :])


def residual_covariance(G: Complex, covariance: Complex) -> Complex:
    """Return W·C·Wᴴ, the covariance of Y − G·U."""
    return residual(G, adjoint(residual(G, covariance)))


def residual_power(G: Complex, covariance: Complex) -> Real:
    """Return E|Y − G·U|² of each output, shape (..., ny, lines)."""
    outputs, half = G.shape[-3], residual(G, covariance)
    fed = (half[..., outputs:, :] * G.conj()).real.sum(axis=-2)
    return np.maximum(np.einsum("...iif->...if", half[..., :outputs, :]).real - fed, 0.0)
