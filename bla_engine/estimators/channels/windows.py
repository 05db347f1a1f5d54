"""Local polynomial fits to several channels."""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators import kernels
from bla_engine.estimators.channels.matrices import LEAST_LENGTH
from bla_engine.estimators.local.windows import orthonormal
from bla_engine.estimators.pairs import power

_BLOCK = 64  # lines fitted side by side, few enough for their windows to stay in the cache
_DESIGN_VALUES = 2**18  # of the design matrices that are held at once


class ColumnFit:
    """Fits every channel and column to amplitude·polynomial, with weights that are found once.

    The arguments and `gain` are those of `PolynomialFit`, which does this for one pair.
    """

    def __init__(
        self, index: Index, offsets: Index, terms: int, amplitude: Real | None = None
    ) -> None:
        self._lines, width = index.shape
        carrier = np.ones(width) if amplitude is None else amplitude
        basis = orthonormal(offsets, [carrier], terms + 1)
        self.gain = np.sum(basis[:terms, :, width] ** 2, axis=0)
        self.dof = width - terms
        blocks = np.resize(np.arange(self._lines), (-(-self._lines // _BLOCK), _BLOCK))
        self._index = np.ascontiguousarray(index[blocks].swapaxes(1, 2), dtype=np.uint32)
        self._basis = np.ascontiguousarray(basis[:, blocks].transpose(1, 0, 3, 2))

    def __call__(self, data: Complex) -> tuple[Complex, Complex, Complex]:
        """Fit data of shape (M, nz, columns, points).

        Returns the polynomials at offset 0, the coefficients of the first polynomial that was not
        fitted, both (M, nz, columns, L), and the residual covariance (M, nz, nz, L) summed over
        the columns.
        """
        count, channels, columns, _ = data.shape
        value, unfitted = np.zeros((2, count, channels, columns, self._lines), complex)
        residual = np.zeros((count, channels, channels, self._lines), complex)
        scratch = np.empty((channels, 2, *self._index.shape[1:])), np.empty((2, _BLOCK))
        data = np.ascontiguousarray(data)
        kernels.fit_windows(data, self._index, self._basis, *scratch, value, unfitted, residual)
        residual *= 1 / self.dof
        for a in range(channels):
            np.conjugate(residual[:, :a, a], out=residual[:, a, :a])
        return value, unfitted, residual


class JointFit(NamedTuple):
    """Fits to all experiments of each of M realisations together."""

    response: Complex  # (M, nz, nu, F)
    transient: Complex  # (M, nz, E, F), or no columns if none was fitted
    gain: Complex  # (M, nu, nu, F) the response's covariance is gain ⊗ residual
    residual: Complex  # (M, nz, nz, F) covariance of one point
    inflation: Real  # (M, nu, F) see `independence`


def fit_experiments(
    z: Complex, R: Complex, lines: Index, window: Index, terms: int, transient: bool
) -> JointFit:
    """Fit z ≈ polynomial·R on a `window` (F, w) about each line, for any references R.

    `z` is (M, nz, E, points) and `R` is (M, nu, E, F). With `transient`, each experiment gets a
    polynomial of its own as well. The design holds the phases of R, so nothing can be planned.
    """
    count, inputs, experiments, n_lines = R.shape
    channels, transients = z.shape[1], experiments * transient
    shapes = (channels, inputs), (channels, transients), (inputs, inputs), (channels, channels)
    y, t, gain, residual = (np.empty((count, *shape, n_lines), complex) for shape in shapes)
    fit = JointFit(y, t, gain, residual, np.empty((count, inputs, n_lines)))
    design_size = experiments * window.shape[1] * terms * (inputs + transients)
    step = max(_DESIGN_VALUES // design_size, 1)
    for start in range(0, n_lines, step):
        part = slice(start, start + step)
        near = window[part]
        basis = orthonormal(lines[near] - lines[part, None], [np.ones(near.shape[1])], terms)
        for m in range(count):
            results = _solve(z[m][..., near], R[m][..., near], basis, transients)
            for whole, result in zip(fit, results, strict=True):
                whole[m, ..., part] = np.moveaxis(result, 0, -1)
    return fit


def _solve(z: Complex, R: Complex, basis: Real, transients: int) -> tuple[np.ndarray, ...]:
    """Return the parts of a `JointFit` with lines first, for z and R (channels, E, lines, w)."""
    inputs, experiments, n_lines, width = R.shape
    points, at_line = basis[..., :width], basis[..., width]
    size = np.sqrt(power(R).sum(axis=1).mean(axis=-1))
    per_size = 1 / np.where(size > 0, size, np.inf)
    own_record = np.eye(transients, experiments)[..., None, None]
    own_record = np.broadcast_to(own_record, (transients, *R.shape[1:]))
    carriers = np.concatenate([R * per_size[:, None, :, None], own_record])
    design = np.einsum("celw,slw->lewcs", carriers, points)
    design = design.reshape(n_lines, experiments * width, -1)

    # QR would hide a dependence between the inputs; the singular values show it.
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    right = right.conj().reshape(n_lines, -1, len(carriers), len(basis))
    weights = np.einsum("lpcs,sl->lcp", right, at_line)
    weights /= np.maximum(singular, LEAST_LENGTH)[:, None]
    inflation = power(weights[:, :inputs]).sum(axis=-1) / (at_line**2).sum(axis=0)[:, None]
    weights[:, :inputs] *= per_size.T[..., None]

    data = z.transpose(2, 1, 3, 0).reshape(n_lines, experiments * width, -1)
    coefficients = left.conj().mT @ data
    values, errors = (weights @ coefficients).mT, data - left @ coefficients
    gain = weights[:, :inputs] @ weights[:, :inputs].conj().mT
    residual = errors.mT @ errors.conj() / (design.shape[1] - design.shape[2])
    return values[..., :inputs], values[..., inputs:], gain, residual, inflation
