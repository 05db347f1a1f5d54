"""The sums of a summary as one output sees them, for any number of inputs.

With n inputs, a signal vector is z = (Y, U₁ … Uₙ) and one realisation is n experiments. A
covariance of z is kept as real rows: its diagonal, then the real and the imaginary parts above it.
For one input these are the four rows of a `Summary`.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.summary import Summary


@dataclass(frozen=True)
class Sums:
    """Sums over the realisations of K groups that hold seeds. Covariances are per experiment."""

    summary: AnySummary
    counts: Index  # (K,)
    spectrum: Complex  # (K, 1 + n, n, F): signal, then experiment
    amplitude: Real | float  # (K, F) rms |R| of a group over that of all; 1 for a multisine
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


_COVARIANCES = ("scatter", "noise", "misfit", "gap_power", "gap_noise", "gap_misfit")


def sums_of(summary: AnySummary, output: int) -> Sums:
    """Return the part of `summary` that concerns one output."""
    filled = np.flatnonzero(summary.counts)
    groups = slice(filled.size) if filled[-1] < filled.size else filled  # a slice copies nothing
    counts = summary.counts[groups]
    parts = {
        name: getattr(summary, name)[slice(None) if name.endswith("misfit") else groups]
        for name in _COVARIANCES
    }
    if isinstance(summary, Summary):
        share = summary.power_by_group()[groups] / summary.reference_power
        amplitude = np.sqrt(share * (summary.count / counts[:, None]))
        return Sums(summary, counts, summary.spectrum[groups, :, None], amplitude, **parts)
    signals = np.append(output, summary.outputs + np.arange(summary.inputs))
    parts = {name: _rows(matrix, signals) / summary.inputs for name, matrix in parts.items()}
    return Sums(summary, counts, summary.spectrum[groups][:, signals], 1.0, **parts)


@lru_cache(maxsize=8)
def _above_diagonal(size: int) -> tuple[Index, ...]:
    return np.triu_indices(size, 1)


def _rows(matrix: Complex, signals: Index) -> Real:
    i, j = _above_diagonal(len(signals))
    above = matrix[..., signals[i], signals[j], :]
    return np.concatenate([matrix[..., signals, signals, :].real, above.real, above.imag], axis=-2)


def residual_weights(G: Complex) -> Real:
    """Return the weights (rows, F) that turn a covariance into E|Y − G·U|², for G of (n, F)."""
    v = np.concatenate([np.ones((1, G.shape[1])), -G])
    i, j = _above_diagonal(len(v))
    products = 2 * v[i] * v[j].conj()
    return np.concatenate([v.real**2 + v.imag**2, products.real, -products.imag])


def project(weights: Real, covariance: Real) -> Real:
    """Apply `residual_weights` to covariances (..., rows, F). Rounding can make this negative."""
    return np.einsum("...rf,rf->...f", covariance, weights)
