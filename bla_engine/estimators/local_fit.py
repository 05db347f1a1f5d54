"""Local fits whose design differs between realisations: complex carriers, or poles.

A rational model B/D is fitted in two steps. Linearised fits find the denominator D. The
Gauss-Newton step from there is a linear fit of polynomials of degree deg B + deg D over D², since
these span all derivatives of B/D. That last fit gives the value, the residuals and the variance,
with the uncertainty of D included.

Poles fitted to noise would hide part of that noise. So each signal, in each window, gets only the
poles that explain it clearly better, and the numerator takes the coefficients that are left.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.pairs import outer
from bla_engine.estimators.windows import orthonormal

_FALSE_POLE = 1e-3  # rough chance that a window of noise is given a pole
_ROUNDING = 1e-26  # residual power, relative to the signal's, that no pole can improve on
_RIDGE = 1e-14  # settles poles that the data leave free, as in noise-free data of lower order


class LocalFit(NamedTuple):
    """Fits to pairs on L windows of w points, in M realisations."""

    values: Complex  # (M, L, carriers, 2) what multiplies each carrier at offset 0
    influence: Complex  # (M, L, w, 3) of each point's yy, uu, yu covariance on the first value
    residual: Real  # (M, L, 4) covariance of one point
    misfit: Real  # (M, L, 4) the same along the first basis vector that was not fitted


class SignalFit(NamedTuple):
    """Fits to one signal on n windows."""

    values: Complex  # (n, carriers)
    weights: Complex  # (n, w) the first value is Σ weights·signal
    residual: Complex  # (n, w)
    misfit: Complex  # (n,)


def fit_locally(
    data: Complex, offsets: Index, carriers: list[NDArray[Any]], terms: int, poles: int = 0
) -> LocalFit:
    """Fit data ≈ Σ carrier·model(offset), with one local model for each carrier.

    Parameters
    ----------
    data : (M, L, w, 2) complex array
    offsets : (L, w) array
    carriers : list of (M, L, w) arrays
    terms : int
        Free coefficients of a model, poles included.
    poles : int
        Most poles that the models of one signal share.
    """
    x = offsets / np.abs(offsets).max(axis=1, keepdims=True)
    fits = [
        _fit_pairs(pairs, x, [carrier[m] for carrier in carriers], terms, poles)
        for m, pairs in enumerate(data)
    ]
    return LocalFit(*(np.stack(part) for part in zip(*fits, strict=True)))


def _fit_pairs(
    pairs: Complex, x: Real, carriers: list[NDArray[Any]], terms: int, poles: int
) -> LocalFit:
    count = terms * len(carriers)
    basis = orthonormal(x, carriers, count + 1)
    y, u = (fit_signal(pairs[..., i].copy(), x, carriers, basis, poles) for i in range(2))
    products = [a.weights * b.weights.conj() for a, b in ((y, y), (u, u), (y, u))]
    cross = np.vecdot(u.residual, y.residual)
    residual = np.stack([_energy(y.residual), _energy(u.residual), cross.real, cross.imag], axis=-1)
    return LocalFit(
        np.stack([y.values, u.values], axis=-1),
        np.stack(products, axis=-1),
        residual / (x.shape[1] - count),
        outer(np.stack([y.misfit, u.misfit], axis=-1), axis=-1),
    )


def fit_signal(
    signal: Complex, x: Real, carriers: list[NDArray[Any]], basis: NDArray[Any], poles: int
) -> SignalFit:
    """Start from the polynomial `basis`, then try one pole more at a time."""
    best = _project(signal, basis)
    count, width = len(basis) - 1, x.shape[1]
    clearly_less = (_FALSE_POLE / width) ** (1 / (width - count))
    for degree in range(1, poles + 1):
        to_beat = _energy(best.residual)
        numerator = count - degree * len(carriers)
        denominator, error = _linearised(signal, x, basis[:numerator, :, :width], degree)
        promising = _energy(error / denominator) < to_beat
        rows = np.flatnonzero(promising & (to_beat > _ROUNDING * _energy(signal)))
        if not len(rows):
            continue
        # Weighting by 1/D undoes the linearised fit's neglect of the points near a pole.
        weight = 1 / denominator[rows]
        weighted = orthonormal(x[rows], [c[rows] * weight for c in carriers], numerator)
        denominator, _ = _linearised(signal[rows] * weight, x[rows], weighted[..., :width], degree)
        weight = 1 / denominator**2
        trial_basis = orthonormal(x[rows], [c[rows] * weight for c in carriers], count + 1)
        trial = _project(signal[rows], trial_basis)
        better = _energy(trial.residual) < clearly_less * to_beat[rows]
        for kept, new in zip(best, trial, strict=True):
            kept[rows[better]] = new[better]
    return best


def _linearised(
    signal: Complex, x: Real, numerator: NDArray[Any], degree: int
) -> tuple[Complex, Complex]:
    """Minimise |D·signal − B|² with D(0) = 1. Return D and D·signal − B, both (n, w)."""
    powers = np.stack([x**s for s in range(degree + 1)], axis=1)
    vectors = np.moveaxis(numerator, 0, 1)
    columns = powers * signal[:, None]
    columns -= np.vecdot(vectors[:, None], columns[:, :, None]) @ vectors
    gram = np.vecdot(columns[:, 1:, None], columns[:, None])
    size = np.einsum("nss->n", gram[:, :, 1:]).real
    gram /= np.where(size > 0, size, 1)[:, None, None]
    slopes = np.linalg.solve(gram[:, :, 1:] + _RIDGE * np.eye(degree), -gram[:, :, :1])
    denominator = 1 + (slopes * powers[:, 1:]).sum(axis=1)
    denominator[denominator == 0] = _RIDGE  # a pole exactly on a point
    return denominator, columns[:, 0] + (slopes * columns[:, 1:]).sum(axis=1)


def _project(signal: Complex, basis: NDArray[Any]) -> SignalFit:
    """Fit all vectors of an `orthonormal` basis but the last."""
    width = signal.shape[1]
    vectors, at_line = np.split(np.moveaxis(basis[:-1], 0, 1), [width], axis=-1)
    coefficients = np.vecdot(vectors, signal[:, None])[:, None]
    residual = signal - (coefficients @ vectors)[:, 0]
    weights = (at_line[:, None, :, 0].conj() @ vectors)[:, 0].conj().astype(complex)
    misfit = np.vecdot(basis[-1, :, :width], residual)
    return SignalFit((coefficients @ at_line)[:, 0], weights, residual, misfit)


def _energy(values: Complex) -> Real:
    return np.vecdot(values, values).real
