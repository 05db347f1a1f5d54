"""Passes over the groups of a summary, which every point of a sweep pays for.

`spectrum` is (K, signals, experiments, F), for the K groups that hold seeds.
"""

import math

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel, summing_kernel


@kernel
def pool_groups(spectrum: Complex, counts: Index, power: Real) -> tuple[Real, Complex]:
    """Return each group's rms |R| over that of all (K, F), and the mean of z at the rms of all.

    `power` (K, F) is the sum of |R|² in each group.
    """
    groups, signals, experiments, lines = spectrum.shape
    count, per_power = 0, np.zeros(lines)
    for k in range(groups):
        count += counts[k]
        for f in range(lines):
            per_power[f] += power[k, f]
    for f in range(lines):
        per_power[f] = count / per_power[f]
    amplitude = np.empty((groups, lines))
    mean = np.zeros((signals, experiments, lines), np.complex128)
    for k in range(groups):
        per_seed = 1 / counts[k]
        for f in range(lines):
            amplitude[k, f] = math.sqrt(power[k, f] * per_power[f] * per_seed)
        for s in range(signals):
            for e in range(experiments):
                for f in range(lines):
                    z, weight = spectrum[k, s, e, f], amplitude[k, f] * (1 / count)
                    mean[s, e, f] += complex(weight * z.real, weight * z.imag)
    return amplitude, mean


@kernel
def pool_scatter(
    spectrum: Complex, counts: Index, amplitude: Real, mean: Complex, scatter: Real
) -> Real:
    """Return the scatter (4, F) of one channel's pairs about the mean of all groups."""
    lines = amplitude.shape[1]
    pooled = np.zeros((4, lines))
    for k in range(len(counts)):
        per_seed = 1 / counts[k]
        for f in range(lines):
            size = counts[k] * amplitude[k, f]
            y = spectrum[k, 0, 0, f] - size * mean[0, 0, f]
            u = spectrum[k, 1, 0, f] - size * mean[1, 0, f]
            cross = y * u.conjugate()
            pooled[0, f] += scatter[k, 0, f] + per_seed * (y.real**2 + y.imag**2)
            pooled[1, f] += scatter[k, 1, f] + per_seed * (u.real**2 + u.imag**2)
            pooled[2, f] += scatter[k, 2, f] + per_seed * cross.real
            pooled[3, f] += scatter[k, 3, f] + per_seed * cross.imag
    return pooled


@summing_kernel
def sum_over_lines(
    spectrum: Complex, counts: Index, amplitude: Real, mean: Complex, scatter: Real, noise: Real
) -> Real:
    """Return four sums (4, K) over one channel's lines, for each group.

    They are Re{conj(mean Y)·(the group's Y, less its expected share)}, |Y|², |Y − G·U|², and the
    part of the last that is noise.
    """
    lines = amplitude.shape[1]
    G = np.empty(lines, np.complex128)
    for f in range(lines):
        U = mean[1, 0, f]
        G[f] = mean[0, 0, f] * U.conjugate() * (1 / (U.real**2 + U.imag**2))
    sums = np.empty((4, len(counts)))
    for k in range(len(counts)):
        projected = output = total = chance = 0.0
        per_seed = 1 / counts[k]
        for f in range(lines):
            Y, y, g, size = mean[0, 0, f], spectrum[k, 0, 0, f], G[f], amplitude[k, f]
            e, gain = y - g * spectrum[k, 1, 0, f], g.real**2 + g.imag**2
            along = y.real * Y.real + y.imag * Y.imag
            projected += size * (along - counts[k] * size * (Y.real**2 + Y.imag**2))
            output += scatter[k, 0, f] + per_seed * (y.real**2 + y.imag**2)
            cross = g.real * scatter[k, 2, f] + g.imag * scatter[k, 3, f]
            within = scatter[k, 0, f] + gain * scatter[k, 1, f] - 2 * cross
            total += within + per_seed * (e.real**2 + e.imag**2)
            cross = g.real * noise[k, 2, f] + g.imag * noise[k, 3, f]
            chance += noise[k, 0, f] + gain * noise[k, 1, f] - 2 * cross
        sums[0, k], sums[1, k], sums[2, k], sums[3, k] = projected, output, total, chance
    return sums


@kernel
def ratio(h: Complex) -> Complex:
    """Return G = h_y/h_u, which is NaN where h_u is zero."""
    G = np.empty(h.shape[1], np.complex128)
    for f in range(len(G)):
        G[f] = h[0, f] / h[1, f] if h[1, f] != 0 else complex(np.nan, np.nan)
    return G


@kernel
def ratio_variance(h: Complex, covariance: Real, factor: float) -> Real:
    """Return factor·E|Y − G·U|²/|h_u|² for G = h_y/h_u, given the covariance (4, F) of Y and U."""
    variance = np.empty(h.shape[1])
    for f in range(len(variance)):
        inverse = 1 / (h[1, f].real ** 2 + h[1, f].imag ** 2)
        product = h[0, f] * h[1, f].conjugate()
        re, im = product.real * inverse, product.imag * inverse
        cross = re * covariance[2, f] + im * covariance[3, f]
        power = covariance[0, f] + (re * re + im * im) * covariance[1, f] - 2 * cross
        # Rounding can leave it just below zero where the noise on Y and U cancels.
        variance[f] = np.maximum(power, 0.0) * inverse * factor
    return variance
