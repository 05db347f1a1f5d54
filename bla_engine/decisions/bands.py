"""Frequency bands at every scale, and filters along the list of lines."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.estimators.local.windows import window_mean


@dataclass(frozen=True)
class Bands:
    """The whole band first, then half-overlapping bands whose width halves from scale to scale."""

    start: Index
    stop: Index
    width: Index
    scale: Index  # 0 for the whole band
    peers: Index  # bands of the same scale
    multiplicity: Real  # the reciprocals sum to 1
    quantile: Real  # roughly how many standard errors make a band significant

    def sum(self, values: Real) -> Real:
        """Sum (..., lines) over each band. Values must be weighted to a common magnitude."""
        running = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        np.add.accumulate(values, axis=-1, out=running[..., 1:])
        return running.take(self.stop, axis=-1) - running.take(self.start, axis=-1)

    def mean_over_scale(self, values: Real, weights: Real) -> Real:
        """Give each band the weighted mean of `values` over the bands of its scale."""
        total = np.bincount(self.scale, weights)
        return (np.bincount(self.scale, values * weights) / np.maximum(total, 1e-300))[self.scale]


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
    return Bands(start, start + width, width, scale, sizes[scale], multiplicity, quantile)


def smooth(values: Real, span: float) -> Real:
    """Moving mean over about `span` lines; at an edge the window slides inward."""
    return window_mean(values, int(span) | 1)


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
