"""Local polynomial fits with real weights, planned once and applied by a kernel."""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators import kernels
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
        kernels.fit_pairs(data, *plan, factor, scale, spilled, *results)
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
        if same_shape(shapes, shapes[0]):
            return self._fit(z, shapes[0], scale)
        fits = [self._fit(z[m : m + 1], shapes[m], scale[m : m + 1]) for m in range(len(scale))]
        h, weight, residual = (np.concatenate(part) for part in zip(*fits, strict=True))
        return h, weight, residual

    def _fit(self, z: Complex, shape: Real, scale: Real) -> tuple[Complex, Real, Real]:
        latest = self._latest  # read once: threads share this object
        if latest is None or not same_shape(shape, latest[0]):
            near = None if same_shape(shape, shape[:1]) else shape[self._window]
            fit = PolynomialFit(self._window, self._offsets, self._terms, near)
            latest = self._latest = (shape, fit)
        fit = latest[1]
        h, residual, _ = fit(z, np.ones(len(shape)), 1 / scale[:, 0])
        return h, scale**2 * (1 / fit.gain), residual


def same_shape(shapes: Real, shape: Real) -> bool:
    """Whether amplitude spectra are equal but for rounding."""
    low, high = (1 - _SAME_SHAPE) * shape, (1 + _SAME_SHAPE) * shape
    return bool(((shapes >= low) & (shapes <= high)).all())
