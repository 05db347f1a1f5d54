"""The unsmoothed lines of either kind of summary, in matrix form and pooled over its groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.channels.matrices import diagonal, gram, identity
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.local.windows import neighbours, orthonormal
from bla_engine.estimators.pairs import as_matrix
from bla_engine.estimators.summary import Summary

AnySummary = Summary | ChannelSummary


@dataclass(frozen=True)
class Linewise:
    """Sums over `count` realisations. The covariance of z is `gain` ⊗ that of one experiment."""

    lines: Index
    count: int
    z: Complex  # (nz, nu, F)
    gain: Complex  # (nu, nu, F)
    amplitude: Real  # (nu, F) of each column's reference, up to a factor
    scatter: Complex  # (nz, nz, F) about the mean of all, summed over the columns

    @property
    def inputs(self) -> int:
        return self.z.shape[1]

    @cached_property
    def _columns(self) -> Real:
        """What one realisation's columns add up to, in covariances of one experiment."""
        return diagonal(self.gain).sum(axis=0) / self.count

    def total(self) -> tuple[Complex, int]:
        """Return one experiment's covariance from the scatter of two or more, and its dof."""
        return self.scatter / ((self.count - 1) * self._columns), (self.count - 1) * self.inputs

    def total_of_one(self, width: int, terms: int) -> tuple[Complex, int]:
        """The same for a single realisation, from a polynomial through `width` other lines."""
        window = neighbours(len(self.lines), width)
        offsets = self.lines[window] - self.lines[:, None]
        total: NDArray[Any] = np.zeros(self.scatter.shape, complex)
        for column, amplitude in enumerate(self.amplitude):
            errors = self.z[:, column, window]
            for vector in orthonormal(offsets, [amplitude[window]], terms)[..., :width]:
                errors -= np.vecdot(vector, errors)[..., None] * vector
            total += gram(errors.swapaxes(1, 2))
        return total / ((width - terms) * self._columns), (width - terms) * self.inputs


def linewise(summary: AnySummary) -> Linewise:
    """Pool the groups of a summary that holds at least one realisation."""
    count = summary.count
    if isinstance(summary, Summary):
        z, scatter = count * summary.groups.mean, as_matrix(summary.pooled_scatter())
        amplitude = np.sqrt(summary.reference_power)[None]
        return Linewise(summary.lines, count, z, count * identity(1), amplitude, scatter)
    filled = np.flatnonzero(summary.counts)
    z = summary.spectrum[filled].sum(axis=0)
    pooled = np.zeros(summary.misfit.shape, complex)
    for group, size in zip(filled, summary.counts[filled], strict=True):
        pooled += summary.scatter[group] + size * gram(summary.spectrum[group] / size - z / count)
    # A method that smooths keeps lines only if the experiments are orthogonal.
    smoothed = summary.response_span > 1
    gain = count * identity(summary.inputs) if smoothed else summary.response_gain
    return Linewise(summary.lines, count, z, gain, np.sqrt(summary.reference_power), pooled)
