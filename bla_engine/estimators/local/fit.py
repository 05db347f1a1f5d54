"""Local fits whose design differs between realisations: complex carriers, or poles.

A rational model B/D is fitted in two steps. Linearised fits find the denominator D. The
Gauss-Newton step from there is a linear fit of polynomials of degree deg B + deg D over D², since
these span all derivatives of B/D. That last fit gives the value, the residuals and the variance,
with the uncertainty of D included.

Poles fitted to noise would hide part of that noise. So each signal, in each window, gets only the
poles that explain it clearly better, and the numerator takes the coefficients that are left.
Noise that passed through a resonance has its poles too, so the last fit is tried both for flat
noise and for noise shaped as 1/|D|, and the more likely one is kept.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.local.windows import orthonormal
from bla_engine.estimators.pairs import outer

_FALSE_POLE = 1e-3  # rough chance that a window of noise is given a pole
_ROUNDING = 1e-26  # residual power, relative to the signal's, that no pole can improve on
_RIDGE = 1e-14  # settles poles that the data leave free, as in noise-free data of lower order


class LocalFit(NamedTuple):
    """Fits to pairs on L windows of w points, in M realisations."""

    values: Complex  # (M, L, carriers, 2) what multiplies each carrier at offset 0
    influence: Complex  # (M, L, w, 3) of each point's yy, uu, yu covariance on the first value
    gain: Complex  # (M, L, 3) the same for `residual`, summed over the window
    residual: Real  # (M, L, 4) covariance of one point at offset 0
    misfit: Real  # (M, L, 4) the same along the first basis vector that was not fitted


class SignalFit(NamedTuple):
    """Fits to one signal on n windows."""

    values: Complex  # (n, carriers)
    weights: Complex  # (n, w) the first value is Σ weights·signal
    white_weights: Complex  # (n, w) the same on the whitened signal
    residual: Complex  # (n, w) whitened, to the noise level at offset 0
    misfit: Complex  # (n,)
    cost: Real  # (n,) see `_cost`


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
    gains = [np.vecdot(b.white_weights, a.white_weights) for a, b in ((y, y), (u, u), (y, u))]
    cross = np.vecdot(u.residual, y.residual)
    residual = np.stack([_energy(y.residual), _energy(u.residual), cross.real, cross.imag], axis=-1)
    return LocalFit(
        np.stack([y.values, u.values], axis=-1),
        np.stack(products, axis=-1),
        np.stack(gains, axis=-1),
        residual / (x.shape[1] - count),
        outer(np.stack([y.misfit, u.misfit], axis=-1), axis=-1),
    )


def fit_signal(
    signal: Complex, x: Real, carriers: list[NDArray[Any]], basis: NDArray[Any], poles: int
) -> SignalFit:
    """Start from the polynomial `basis`, then try one pole more at a time."""
    best = _project(signal, basis, np.ones((1, 1)))
    count, width = len(basis) - 1, x.shape[1]
    clearly_less = (_FALSE_POLE / width) ** (1 / (width - count))
    cost = best.cost
    worthwhile = cost > _ROUNDING * _energy(signal)

    def attempt(rows: Index, denominator: Complex, whitening: Real, to_beat: Real) -> None:
        """Fit over this denominator, and keep the windows that cost less than `to_beat`."""
        weight = whitening / denominator**2
        trial_basis = orthonormal(x[rows], [c[rows] * weight for c in carriers], count + 1)
        trial = _project(signal[rows] * whitening, trial_basis, whitening)
        better = trial.cost < to_beat
        for kept, new in zip(best, trial, strict=True):
            kept[rows[better]] = new[better]

    for degree in range(1, poles + 1):
        numerator = count - degree * len(carriers)
        denominator, error = _linearised(signal, x, basis[:numerator, :, :width], degree)
        # The linearised fit's own error spares the full fit on windows that have no chance.
        rough = np.minimum(_energy(error / denominator), _cost(error, np.abs(denominator)))
        rows = np.flatnonzero(worthwhile & (rough < np.sqrt(clearly_less) * cost))
        if not len(rows):
            continue
        first, to_beat = denominator[rows], clearly_less * cost[rows]
        # Weighting by 1/D undoes the linearised fit's neglect of the points near a pole.
        weighted = orthonormal(x[rows], [c[rows] / first for c in carriers], numerator)
        second, _ = _linearised(signal[rows] / first, x[rows], weighted[..., :width], degree)
        attempt(rows, second, np.ones(second.shape), to_beat)
        attempt(rows, first, np.abs(first), np.minimum(to_beat, cost[rows]))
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


def _project(signal: Complex, basis: NDArray[Any], whitening: Real) -> SignalFit:
    """Fit all vectors of an `orthonormal` basis but the last."""
    width = signal.shape[1]
    vectors, at_line = np.split(np.moveaxis(basis[:-1], 0, 1), [width], axis=-1)
    coefficients = np.vecdot(vectors, signal[:, None])[:, None]
    residual = signal - (coefficients @ vectors)[:, 0]
    weights = (at_line[:, None, :, 0].conj() @ vectors)[:, 0].conj().astype(complex)
    misfit = np.vecdot(basis[-1, :, :width], residual)
    cost = _cost(residual, whitening)
    return SignalFit(
        (coefficients @ at_line)[:, 0], weights * whitening, weights, residual, misfit, cost
    )


def _cost(whitened: Complex, whitening: Real) -> Real:
    """Residual energy that ranks fits with different noise shapes as their likelihood does."""
    return _energy(whitened) * np.exp(-2 * np.log(whitening).mean(axis=1))


def _energy(values: Complex) -> Real:
    return np.vecdot(values, values).real
