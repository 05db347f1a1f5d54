"""Local polynomial fits with real weights, planned once and applied by a kernel."""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.quad import covariance, load, partner, store, zero
from bla_engine.estimators.windows import orthonormal
from bla_engine.jit import kernel


class PolynomialFit:
    """Fits z ≈ amplitude·Σ hₛ·offsetˢ, s < `terms`, on each of L windows of w points.

    Parameters
    ----------
    index, offsets : (L, w) arrays
        Where each window's points lie in the data, and how far from its line.
    terms : int
        Coefficients of the polynomial; 0 fits nothing.
    amplitude : (L, w) array, optional
        1 by default.

    Attributes
    ----------
    gain : (L,) array
        Variance of h₀ for unit variance of z.
    """

    def __init__(
        self, index: Index, offsets: Index, terms: int, amplitude: Real | None = None
    ) -> None:
        self._index = np.ascontiguousarray(index, dtype=np.uint32)
        width = index.shape[1]
        self.dof = width - terms
        if amplitude is None:
            # Runs of equal windows share a basis, which keeps a long record's plan in the cache.
            fresh = np.append(True, (offsets[1:] != offsets[:-1]).any(axis=1))
            offsets, amplitude = offsets[fresh], np.ones(width)
            self._pattern = (np.cumsum(fresh) - 1).astype(np.uint32)
        else:
            self._pattern = np.arange(len(index), dtype=np.uint32)
        # One more degree than is fitted gives the misfit. Zeros in front fill the sets of four.
        basis = np.zeros((4 * (terms // 4 + 1), len(offsets), width + 1))
        basis[-terms - 1 :] = orthonormal(offsets, [amplitude], terms + 1)
        basis[-1, :, width] = 0
        self.gain = np.sum(basis[:, :, width] ** 2, axis=0)[self._pattern]
        sets = basis.reshape(-1, 4, len(offsets), width + 1)
        self._basis = np.ascontiguousarray(sets.transpose(2, 0, 3, 1))

    def __call__(self, data: Complex, factor: Real) -> tuple[Complex, Real, Real]:
        """Fit pairs of shape (M, points, 2).

        Returns h₀ (M, L, 2), the residual covariance (M, L, 4), and the covariance along the first
        polynomial that was not fitted (M, L, 4). Both covariances are multiplied by `factor` (L,).
        """
        shape = (len(data), len(self._index))
        value = np.empty((*shape, 2), complex)
        residual, misfit = np.empty((*shape, 4)), np.empty((*shape, 4))
        scratch = np.empty((self._index.shape[1], 4))
        plan = (self._index, self._pattern, self._basis, factor, 1 / self.dof)
        _fit(data, *plan, scratch, value, residual, misfit)
        return value, residual, misfit


@kernel
def _fit(
    data: Complex,
    index: Index,
    pattern: Index,
    basis: Real,
    factor: Real,
    per_dof: float,
    left: Real,
    value: Complex,
    residual: Real,
    misfit: Real,
) -> None:
    """Project each window on its basis, four vectors at a time, and square what is `left`."""
    width = index.shape[1]
    for m in range(len(data)):
        for line in range(len(index)):
            p = pattern[line]
            for i in range(width):
                store(left, (i,), load(data, (m, index[line, i])))
            at_line = squares = products = d = zero()
            for s in range(basis.shape[1]):
                a = b = c = d = squares = products = zero()
                for i in range(width):
                    z = load(left, (i,))
                    a += basis[p, s, i, 0] * z
                    b += basis[p, s, i, 1] * z
                    c += basis[p, s, i, 2] * z
                    d += basis[p, s, i, 3] * z
                for i in range(width):
                    e = load(left, (i,)) - basis[p, s, i, 0] * a - basis[p, s, i, 1] * b
                    e = e - basis[p, s, i, 2] * c - basis[p, s, i, 3] * d
                    store(left, (i,), e)
                    squares += e * e
                    products += e * partner(e)
                at_line += basis[p, s, width, 0] * a + basis[p, s, width, 1] * b
                at_line += basis[p, s, width, 2] * c + basis[p, s, width, 3] * d
            # The last vector is not part of the model, so its share returns to the residual.
            along_last = covariance(d * d, d * partner(d))
            unexplained = covariance(squares, products) + along_last
            store(value, (m, line), at_line)
            store(residual, (m, line), factor[line] * per_dof * unexplained)
            store(misfit, (m, line), factor[line] * along_last)
