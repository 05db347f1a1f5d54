"""From the groups of seeds to means over all, and to the deviations that a jackknife needs."""

import math

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.decisions.scan import Power


def from_groups(
    sums: Real, counts: Index, divisor: int, inflation: Real, dof: float, span: float
) -> Power:
    """Return the power Σ sums/(divisor·inflation). The sums (K, n) become its deviations."""
    value = _deviate(sums, counts, divisor, inflation)
    return Power(value, float(dof), span, sums if counts.size > 1 else None)


@kernel
def _deviate(sums: Real, counts: Index, divisor: int, inflation: Real) -> Real:
    groups, lines = sums.shape
    total, factor, count = np.zeros(lines), np.empty(lines), 0
    for k in range(groups):
        count += counts[k]
        for f in range(lines):
            total[f] += sums[k, f]
    for f in range(lines):
        factor[f] = math.sqrt(groups / (groups - 1)) / (divisor * inflation[f])
    for k in range(groups):
        share = counts[k] / count
        for f in range(lines):
            sums[k, f] = (sums[k, f] - share * total[f]) * factor[f]
    for f in range(lines):
        total[f] = np.maximum(total[f], 0.0) / (divisor * inflation[f])
    return total


@kernel
def input_variance(
    spectrum: Complex, counts: Index, amplitude: Real, U: Complex, scatter: Real
) -> Real:
    """Return each input's variance (n, F) about its mean U, within the groups and between them."""
    inputs, _, lines = U.shape
    pooled, count = np.zeros((inputs, lines)), 0
    for k in range(len(counts)):
        count += counts[k]
        weight = 1 / (counts[k] * inputs)
        for i in range(inputs):
            for f in range(lines):
                pooled[i, f] += scatter[k, 1 + i, f]
            for e in range(inputs):
                for f in range(lines):
                    u, size = spectrum[k, 1 + i, e, f], counts[k] * amplitude[k, f]
                    real, imag = u.real - size * U[i, e, f].real, u.imag - size * U[i, e, f].imag
                    pooled[i, f] += weight * (real**2 + imag**2)
    for i in range(inputs):
        for f in range(lines):
            pooled[i, f] /= max(count - 1, 1)
    return pooled


@kernel
def add_residuals(spectrum: Complex, counts: Index, G: Complex, by_group: Real) -> Complex:
    """Return each group's Y − G·U, and add its power to the scatter within that group."""
    inputs, lines = G.shape
    residual = np.empty((len(counts), inputs, lines), np.complex128)
    for k in range(len(counts)):
        weight = 1 / (counts[k] * inputs)
        for e in range(inputs):
            for f in range(lines):
                residual[k, e, f] = spectrum[k, 0, e, f]
            for i in range(inputs):
                for f in range(lines):
                    residual[k, e, f] -= G[i, f] * spectrum[k, 1 + i, e, f]
            for f in range(lines):
                z = residual[k, e, f]
                by_group[k, f] += weight * (z.real**2 + z.imag**2)
    return residual


@kernel
def mean_covariance(sums: Real, count: int) -> tuple[Real, bool]:
    """Return the mean (rows, n) of the groups' covariances, and whether all of it is finite."""
    groups, rows, lines = sums.shape
    mean, finite = np.zeros((rows, lines)), True
    for row in range(rows):
        for k in range(groups):
            for f in range(lines):
                mean[row, f] += sums[k, row, f]
        for f in range(lines):
            mean[row, f] /= count
            finite &= math.isfinite(mean[row, f])
    return mean, finite
