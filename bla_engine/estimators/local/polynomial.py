"""Local polynomial fits with real weights, planned once and applied by a kernel."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.quad import covariance, load, outer, partner, store, zero
from bla_engine.estimators.local.windows import orthonormal

_SAME_SHAPE = 1e-12  # relative difference of two amplitude spectra that is put down to rounding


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
        self._dof = width - terms
        if amplitude is None:
            # Runs of equal windows share a basis, which keeps a long record's plan in the cache.
            fresh = np.append(True, (offsets[1:] != offsets[:-1]).any(axis=1))
            offsets, amplitude = offsets[fresh], np.ones(width)
            self._pattern = (np.cumsum(fresh) - 1).astype(np.uint32)
        else:
            self._pattern = np.arange(len(index), dtype=np.uint32)
        # Highest degree first: vector 0 is not fitted, and gives the misfit.
        vectors = orthonormal(offsets, [amplitude], terms + 1)[::-1]
        self.gain = np.sum(vectors[1:, :, width] ** 2, axis=0)[self._pattern]
        self._basis = np.zeros((len(offsets), width + 1, max(terms + 1, 4)))
        self._basis[..., : terms + 1] = np.moveaxis(vectors, 0, -1)

    def __call__(
        self, data: Complex, factor: Real, scale: Real | None = None
    ) -> tuple[Complex, Real, Real]:
        """Fit pairs of shape (M, points, 2).

        Returns h₀ (M, L, 2), the residual covariance (M, L, 4), and the covariance along the first
        polynomial that was not fitted (M, L, 4). The covariances are multiplied by `factor` (L,),
        and h₀ by `scale` (M,).
        """
        shape = (len(data), len(self._index))
        results = np.empty((*shape, 2), complex), np.empty((*shape, 4)), np.empty((*shape, 4))
        scale = np.ones(len(data)) if scale is None else scale
        spilled = np.empty((self._basis.shape[2], 2, 4))
        degrees = tuple(range(self._basis.shape[2]))
        plan = self._index, self._pattern, self._basis, degrees, 1 / self._dof
        _fit(data, *plan, factor, scale, spilled, *results)
        return results


class LineFit:
    """Fits z ≈ |R|·polynomial on a `window` (F, w) of excited lines about each line.

    With the phase of R divided out, the fit depends on the shape of |R| alone, so one set of
    weights serves all realisations of a multisine.
    """

    def __init__(self, lines: Index, window: Index, terms: int) -> None:
        self._window = window
        self._offsets = lines[self._window] - lines[:, None]
        self._terms = terms
        self._latest: tuple[Real, PolynomialFit] | None = None

    def __call__(self, z: Complex, amplitude: Real) -> tuple[Complex, Real, Real]:
        """Return the response (M, F, 2), its weight (M, F) and the residual covariance (M, F, 4).

        The covariance of the response is the residual covariance over the weight.
        """
        scale = amplitude[:, :1]
        shapes = amplitude * (1 / scale)
        if _same(shapes, shapes[0]):
            return self._fit(z, shapes[0], scale)
        fits = [self._fit(z[m : m + 1], shapes[m], scale[m : m + 1]) for m in range(len(scale))]
        h, weight, residual = (np.concatenate(part) for part in zip(*fits, strict=True))
        return h, weight, residual

    def _fit(self, z: Complex, shape: Real, scale: Real) -> tuple[Complex, Real, Real]:
        latest = self._latest  # read once: threads share this object
        if latest is None or not _same(shape, latest[0]):
            near = None if _same(shape, shape[:1]) else shape[self._window]
            fit = PolynomialFit(self._window, self._offsets, self._terms, near)
            latest = self._latest = (shape, fit)
        fit = latest[1]
        h, residual, _ = fit(z, np.ones(len(shape)), 1 / scale[:, 0])
        return h, scale**2 * (1 / fit.gain), residual


def _same(shapes: Real, shape: Real) -> bool:
    low, high = (1 - _SAME_SHAPE) * shape, (1 + _SAME_SHAPE) * shape
    return bool(((shapes >= low) & (shapes <= high)).all())


@kernel
def _fit(
    data: Complex,
    index: Index,
    pattern: Index,
    basis: Real,
    degrees: tuple[int, ...],  # a tuple's length is known when compiling, so empty loops vanish
    per_dof: float,
    factor: Real,
    scale: Real,
    spilled: Real,
    value: Complex,
    residual: Real,
    misfit: Real,
) -> None:
    """Project each window on its orthonormal basis, subtract the fit and square what is left.

    Two realisations, m and n, go side by side to keep the processor busy. Their first four
    coefficients stay in registers; those of orders above 2 are `spilled` to memory.
    """
    width, vectors = index.shape[1], len(degrees)
    for m in range(0, len(data), 2):
        n = min(m + 1, len(data) - 1)
        for line in range(len(index)):
            p = pattern[line]
            of_m = of_n = (zero(), zero(), zero(), zero())
            for i in range(width):
                b = basis[p, i, 0], basis[p, i, 1], basis[p, i, 2], basis[p, i, 3]
                of_m = _project(of_m, b, load(data, (m, index[line, i])))
                of_n = _project(of_n, b, load(data, (n, index[line, i])))
            for s in range(4, vectors):
                c_m = c_n = zero()
                for i in range(width):
                    c_m += basis[p, i, s] * load(data, (m, index[line, i]))
                    c_n += basis[p, i, s] * load(data, (n, index[line, i]))
                store(spilled, (s, 0), c_m)
                store(spilled, (s, 1), c_n)

            left_m = left_n = (zero(), zero())
            for i in range(width):
                b = basis[p, i, 0], basis[p, i, 1], basis[p, i, 2], basis[p, i, 3]
                e_m = _subtract(load(data, (m, index[line, i])), of_m, b)
                e_n = _subtract(load(data, (n, index[line, i])), of_n, b)
                for s in range(4, vectors):
                    e_m -= basis[p, i, s] * load(spilled, (s, 0))
                    e_n -= basis[p, i, s] * load(spilled, (s, 1))
                left_m, left_n = _square(left_m, e_m), _square(left_n, e_n)

            for side, row, of, left in ((0, m, of_m, left_m), (1, n, of_n, left_n)):
                h = basis[p, width, 1] * of[1] + basis[p, width, 2] * of[2]
                h += basis[p, width, 3] * of[3]
                for s in range(4, vectors):
                    h += basis[p, width, s] * load(spilled, (s, side))
                store(value, (row, line), scale[row] * h)
                store(residual, (row, line), factor[line] * per_dof * covariance(left[0], left[1]))
                store(misfit, (row, line), factor[line] * outer(of[0]))


@register_jitable
def _project(sums: Any, b: Any, z: Any) -> Any:
    return sums[0] + b[0] * z, sums[1] + b[1] * z, sums[2] + b[2] * z, sums[3] + b[3] * z


@register_jitable
def _subtract(z: Any, coefficients: Any, b: Any) -> Any:
    return z - b[1] * coefficients[1] - b[2] * coefficients[2] - b[3] * coefficients[3]


@register_jitable
def _square(sums: Any, e: Any) -> Any:
    return sums[0] + e * e, sums[1] + e * partner(e)
