"""Local fits whose design differs between realisations: complex carriers, or poles.

A rational model B/D is fitted in two steps. A linearised fit finds the denominator D. The
Gauss-Newton step from there is a linear fit of polynomials of degree deg B + deg D over D², since
these span all derivatives of B/D. That last fit gives the value, the residuals and the variance,
with the uncertainty of D included. Where D does not explain the data clearly better, it is 1: poles
fitted to noise would hide part of that noise.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.pairs import outer
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.windows import orthonormal


class LocalFit(NamedTuple):
    """Fits to pairs on L windows of w points, in M realisations."""

    values: Complex  # (carriers, M, L, 2) what multiplies each carrier at offset 0
    influence: Complex  # (carriers, M, L, w, 3) of each point's yy, uu, yu covariance on `values`
    residual: Real  # (M, L, 4) covariance of one point
    misfit: Real  # (M, L, 4) the same along the first basis vector that was not fitted


class _Channel(NamedTuple):
    weights: Complex  # (..., carriers, w) value = Σ weights·data
    residual: Complex  # (..., w)
    misfit: Complex  # (...)


def fit_locally(
    data: Complex, offsets: Index, carriers: list[NDArray[Any]], settings: Settings
) -> LocalFit:
    """Fit data (M, L, w, 2) ≈ Σ carrier·model(offset), with one local model for each carrier.

    `offsets` and each carrier broadcast to (M, L, w).
    """
    count = settings.terms * len(carriers)
    basis = orthonormal(offsets, carriers, count + 1)
    signals = np.ascontiguousarray(np.moveaxis(data, -1, 0))
    y, u = (_project(signal, basis) for signal in signals)
    values = [
        np.vecdot(c.weights.conj(), s[..., None, :]) for c, s in zip((y, u), signals, strict=True)
    ]
    products = [abs(y.weights) ** 2, abs(u.weights) ** 2, y.weights * u.weights.conj()]
    residual = outer(np.stack([y.residual, u.residual], axis=-2)).sum(axis=-1)
    return LocalFit(
        np.moveaxis(np.stack(values, axis=-1), -2, 0),
        np.moveaxis(np.stack(products, axis=-1), -3, 0),
        residual / (offsets.shape[-1] - count),
        outer(np.stack([y.misfit, u.misfit], axis=-1), axis=-1),
    )


def _project(signal: Complex, basis: NDArray[Any]) -> _Channel:
    width = signal.shape[-1]
    residual = signal.copy()
    for vector in basis[:-1, ..., :width]:
        residual -= np.vecdot(vector, residual)[..., None] * vector
    fitted = np.moveaxis(basis[:-1], 0, -2)
    weights = fitted[..., width:].swapaxes(-1, -2) @ fitted[..., :width].conj()
    weights = np.broadcast_to(weights, (*signal.shape[:-1], *weights.shape[-2:])).astype(complex)
    return _Channel(weights, residual, np.vecdot(basis[-1, ..., :width], residual))
