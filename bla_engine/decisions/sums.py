"""The sums of a summary as one output sees them, for any number of inputs.

With n inputs, a signal vector is z = (Y, U₁ … Uₙ) and one realisation is n experiments. A
covariance of z is kept as real rows: its diagonal, then the real and the imaginary parts above it.
For one input these are the four rows of a `Summary`.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.estimators.groups import filled_groups
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.summary import Summary


class Sums(NamedTuple):
    """Sums over the realisations of K groups that hold seeds. Covariances are per experiment."""

    summary: AnySummary
    spectrum: Complex  # (K, 1 + n, n, F): signal, then experiment
    counts: Index  # (K,)
    amplitude: Real  # (K, F) rms |R| of a group over that of all; 1 for a multisine
    mean: Complex  # (1 + n, n, F) over all realisations
    scatter: Real  # (K, rows, F)
    noise: Real  # (K, rows, F)
    misfit: Real  # (rows, F)
    gap_power: Real  # (K, rows, C)
    gap_noise: Real  # (K, rows, C)
    gap_misfit: Real  # (rows, C)

    @property
    def inputs(self) -> int:
        return self.spectrum.shape[2]

    @property
    def input_rows(self) -> slice:
        """The rows that hold the powers of the inputs."""
        return slice(1, 1 + self.inputs)


def sums_of(summary: AnySummary, output: int) -> Sums:
    """Return the part of `summary` that concerns one output."""
    groups = filled_groups(summary.counts)
    at_gaps: Any = summary.gap_power[groups], summary.gap_noise[groups], summary.gap_misfit
    if isinstance(summary, Summary):
        return Sums(summary, *summary.groups, summary.misfit, *at_gaps)
    signals = np.append(output, summary.outputs + np.arange(summary.inputs))
    matrices = summary.scatter[groups], summary.noise[groups], summary.misfit, *at_gaps
    covariances = (_rows(matrix, signals) / summary.inputs for matrix in matrices)
    spectrum = summary.spectrum[groups].take(signals, axis=1)
    amplitude, mean = np.ones((len(spectrum), len(summary.lines))), spectrum.sum(0) / summary.count
    return Sums(summary, spectrum, summary.counts[groups], amplitude, mean, *covariances)


@lru_cache(maxsize=8)
def _above_diagonal(size: int) -> tuple[Index, ...]:
    return np.triu_indices(size, 1)


def _rows(matrix: Complex, signals: Index) -> Real:
    i, j = _above_diagonal(len(signals))
    above = matrix[..., signals[i], signals[j], :]
    rows = [matrix[..., signals, signals, :].real, above.real, above.imag]
    return np.ascontiguousarray(np.concatenate(rows, axis=-2))


@kernel
def residual_weights(G: Complex) -> Real:
    """Return the weights (rows, F) that turn a covariance into E|Y − G·U|², for G of (n, F)."""
    size, lines = len(G) + 1, G.shape[1]
    weights, row, above = np.empty((size * size, lines)), size, size * (size - 1) // 2
    for i in range(size):
        for j in range(i, size):
            for f in range(lines):
                first, second = -G[i - 1, f] if i else 1 + 0j, -G[j - 1, f] if j else 1 + 0j
                product = first * second.conjugate()
                if i == j:
                    weights[i, f] = product.real
                else:
                    weights[row, f], weights[row + above, f] = 2 * product.real, -2 * product.imag
            row += j > i
    return weights


def project(weights: Real, covariance: Real) -> Real:
    """Apply `residual_weights` to covariances (rows, F) or (K, rows, F).

    Rounding can make the result negative.
    """
    if covariance.ndim == 2:
        return _project(weights, np.ascontiguousarray(covariance)[None])[0]
    return _project(weights, covariance)


@kernel
def _project(weights: Real, covariance: Real) -> Real:
    powers = np.zeros((len(covariance), weights.shape[1]))
    for k in range(len(covariance)):
        for row in range(len(weights)):
            for f in range(weights.shape[1]):
                powers[k, f] += weights[row, f] * covariance[k, row, f]
    return powers
