"""Algebra of pairs z = (Y, U) and their covariances, laid out as in a `Summary`."""

import numpy as np

from bla_engine.arrays import Complex, Real


def power(values: Complex) -> Real:
    """Return |values|²."""
    return values.real**2 + values.imag**2


def outer(pair: Complex, axis: int = -2) -> Real:
    """Return z zᴴ: the two entries along `axis` become the four of a covariance."""
    y, u = np.moveaxis(pair, axis, 0)
    cross = y * u.conj()
    return np.stack([power(y), power(u), cross.real, cross.imag], axis=axis)


def as_matrix(covariance: Real) -> Complex:
    """Return covariances (4, F) as Hermitian matrices (2, 2, F)."""
    yy, uu, real, imag = covariance
    return np.array([[yy, real + 1j * imag], [real - 1j * imag, uu]])


def equation_power(G: Complex, covariance: Real) -> Real:
    """Return E|Y − G·U|² from covariances (..., 4, F)."""
    yy, uu, real, imag = np.moveaxis(covariance, -2, 0)
    result = yy + power(G) * uu - 2 * (real * G.real + imag * G.imag)
    # Rounding can leave it just below zero where the noise on Y and U cancels.
    return np.maximum(result, 0.0)


def scale_covariance(covariance: Real, factors: Complex) -> Real:
    """Multiply the yy, uu and yu entries by three factors; both arrays have these last."""
    cross = (covariance[..., 2] + 1j * covariance[..., 3]) * factors[..., 2]
    powers = covariance[..., :2] * factors[..., :2].real
    return np.concatenate([powers, cross.real[..., None], cross.imag[..., None]], axis=-1)
