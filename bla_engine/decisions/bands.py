"""Frequency bands at every scale, and filters along the list of lines."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import uint64

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import inlined, kernel
from bla_engine.compiled.quad import quad, store, zero


@dataclass(frozen=True)
class Bands:
    """The whole band first, then half-overlapping bands whose width halves from scale to scale."""

    start: Index
    stop: Index
    width: Real
    scale: Index  # 0 for the whole band
    peers: Index  # bands of the same scale
    multiplicity: Real  # the reciprocals sum to 1
    quantile: Real  # roughly how many standard errors make a band significant

    def sum(self, weights: Real, spectra: Real) -> Real:
        """Sum (rows, lines) over each band. The weights must even out their magnitude."""
        return band_sums(self.start, self.stop, weights, spectra)


@kernel
def band_sums(start: Index, stop: Index, weights: Real, spectra: Real) -> Real:
    """Do the work of `Bands.sum`, also for other kernels."""
    sums, running = np.empty((len(spectra), len(start))), np.empty((len(weights) + 1, 4))
    for first in range(0, len(spectra), 4):
        running_sums(weights, spectra, first, running)
        for row in range(first, min(first + 4, len(spectra))):
            part = uint64(row - first)
            for b in range(len(start)):
                sums[row, b] = running[uint64(stop[b]), part] - running[uint64(start[b]), part]
    return sums


@inlined
def running_sums(weights: Real, rows: Real, first: int, running: Real) -> None:
    """Fill `running` (lines + 1, 4) from zero on, for four rows side by side.

    Rows past the last give zero.
    """
    last, total = len(rows) - 1, zero()
    a, b = rows[first], rows[min(first + 1, last)]
    c, d = rows[min(first + 2, last)], rows[min(first + 3, last)]
    exists = quad(1.0, first + 1 <= last, first + 2 <= last, first + 3 <= last)
    store(running, (0,), total)
    for f in range(len(weights)):
        total += (weights[f] * exists) * quad(a[f], b[f], c[f], d[f])
        store(running, (f + 1,), total)


@lru_cache(maxsize=64)
def bands(n_lines: int, narrowest: int) -> Bands:
    """Return bands from all `n_lines` down to `narrowest` lines."""
    widths, starts = [n_lines], [np.zeros(1, dtype=np.int64)]
    while widths[-1] > 1 and (half := (widths[-1] + 1) // 2) >= narrowest:
        count = min(-(-2 * n_lines // half) - 1, n_lines - half + 1)
        widths.append(half)
        starts.append(np.linspace(0, n_lines - half, count).round().astype(np.int64))
    sizes = np.array([len(s) for s in starts])
    scale = np.repeat(np.arange(len(widths)), sizes)
    start = np.concatenate(starts)
    # Most effects are broad, so the whole band gets half of the error budget.
    multiplicity = 2.0 * (len(widths) - 1) * sizes[scale]
    multiplicity[0] = min(len(widths), 2)
    width, quantile = np.array(widths)[scale], 3 + np.log(multiplicity) / 3
    return Bands(start, start + width, 1.0 * width, scale, sizes[scale], multiplicity, quantile)


@kernel
def smooth(values: Real, span: float) -> Real:
    """Moving mean over about `span` lines; at an edge the window slides inward."""
    width = min(int(span) | 1, len(values))
    # Not a running sum, which loses the quiet lines that follow loud ones.
    means, inner = np.zeros(len(values)), len(values) - width + 1
    centre = means[width // 2 :]
    for offset in range(width):
        window = values[offset:]
        for f in range(inner):
            centre[f] += window[f] * (1 / width)
    for f in range(width // 2):
        means[f] = centre[0]
    for f in range(inner, len(centre)):
        centre[f] = centre[inner - 1]
    return means


@lru_cache(maxsize=256)
def _shift(n_lines: int, by: int) -> Index:
    return np.clip(np.arange(n_lines) + by, 0, n_lines - 1)


def shifted(values: Real, by: int) -> Real:
    """Return the value `by` lines further up, or the last one at an edge."""
    return values.take(_shift(values.size, by))


def widen(values: Real, reach: int) -> Real:
    """Moving maximum over `reach` lines on either side."""
    covered = 0
    while covered < reach:
        step = min(2 * covered + 1, reach - covered)
        values = np.maximum(values, np.maximum(shifted(values, step), shifted(values, -step)))
        covered += step
    return values
