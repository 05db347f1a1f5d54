"""G = h_Y·h_U⁻¹, and how an error in h carries over to it, to first order."""

from typing import NamedTuple

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.channels.matrices import (
    invert,
    product,
    residual_covariance,
    residual_power,
    transpose,
)


class Spread(NamedTuple):
    """The uncertainty of G from one cause."""

    variance: Real  # (ny, nu, F)
    dof: int
    covariance: Complex | None = None  # (ny·nu, ny·nu, F); G[i, j] is entry j·ny + i


class MatrixEstimate(NamedTuple):
    """G with its uncertainty. What cannot be estimated is None."""

    G: Complex  # (ny, nu, F)
    noise: Spread | None
    total: Spread | None


class Ratio:
    """G of a response h (..., nz, nu, F) whose error has covariance `gain` ⊗ C.

    `gain` (..., nu, nu, F) relates the columns of h, and C (..., nz, nz, F) its rows. The
    covariance of G is then (h_U⁻ᵀ·gain·conj h_U⁻¹) ⊗ (W·C·Wᴴ), with W = [I, −G].
    """

    def __init__(self, h: Complex, gain: Complex) -> None:
        outputs = h.shape[-3] - h.shape[-2]
        self.inverse = invert(h[..., outputs:, :, :])[0]
        self.G = product(h[..., :outputs, :, :], self.inverse)
        self._weighted = product(gain, self.inverse.conj())
        self._columns = (self.inverse * self._weighted).real.sum(axis=-3)

    def variance(self, covariance: Complex) -> Real:
        """Return the variance of each element of G, given C."""
        return residual_power(self.G, covariance)[..., None, :] * self._columns[..., None, :, :]

    def spread(self, covariance: Complex, dof: float, full: bool) -> Spread:
        """Return the variances, and with `full` the covariance of all elements as well."""
        elements = None
        if full:
            rows, size = residual_covariance(self.G, covariance), self.G[..., 0].size
            columns = product(transpose(self.inverse), self._weighted)
            elements = (columns[:, None, :, None] * rows[:, None]).reshape(size, size, -1)
        return Spread(self.variance(covariance), round(dof), elements)
