"""Tell a realisation that blows up from one that is merely large or slow.

Size alone says little, since gains and units are the user's. The tests therefore look at how
`levels` develop: the mean magnitude of each signal in equal segments of the simulated time, with
shape (M, signals, SEGMENTS), inputs and outputs first.
"""

from collections.abc import Callable

import numpy as np

from bla_engine.arrays import Index, Mask, Real

SEGMENTS = 16
_QUARTER = SEGMENTS // 4

ROUNDING = 1e-14  # relative; an FFT and its inverse stay within a tenth of this
_BEYOND_ANY_UNITS = 1e30  # times the scale of the inputs
BURST_OVER_INPUTS, _BURST_OVER_START = 1e6, 1e4
# Of the last quarter over the second. A signal that rises as t**d gives about 2.3**d.
SUSPECT_GROWTH, _CERTAIN_GROWTH = 2.0, 1e4
_LONGER_RUNS = (4, 16, 64)


def levels_of(signals: Real) -> Real:
    """Return the levels of whole signals, shape (M, signals, samples)."""
    edges = np.arange(SEGMENTS + 1) * signals.shape[-1] // SEGMENTS
    with np.errstate(over="ignore"):
        return np.add.reduceat(np.abs(signals), edges[:-1], axis=-1) / np.diff(edges).clip(1)


def out_of_range(values: Real, scale: float) -> Mask:
    """Find values that are not finite, or too large for any gain or choice of units."""
    return ~(np.abs(values) / _BEYOND_ANY_UNITS <= max(scale, 1.0))


def constant_rows(signals: Real) -> Mask:
    """Find the signals that do not change along the last axis by more than rounding."""
    with np.errstate(invalid="ignore"):
        high, low = signals.max(axis=-1), signals.min(axis=-1)
        return np.isfinite(high) & (high - low <= ROUNDING * np.abs(high))


def blown_up(levels: Real, scale: float) -> Mask:
    """Find what is not finite, or is huge against both the inputs and its own beginning."""
    peak = levels.max(axis=-1)
    start = levels[..., :_QUARTER].max(axis=-1)
    burst = (peak / BURST_OVER_INPUTS > scale) & (peak / _BURST_OVER_START > start) & (start > 0)
    return (burst | out_of_range(peak, scale)).any(axis=-1)


def grows_exponentially(levels: Real) -> Mask:
    """Find steady exponential growth within the record, for systems that cannot be run on."""
    with np.errstate(all="ignore"):
        rise = np.diff(np.log(levels[..., -9:]), axis=-1)
        early, late = rise[..., :4].sum(axis=-1), rise[..., 4:].sum(axis=-1)
        # Any power of time, and any settling, slows down: there late/early is at most 0.72.
        steady = (rise > 0).all(axis=-1) & (late > 0.85 * early)
        return (steady & (early + late > np.log(20)) & np.isfinite(early)).any(axis=-1)


def runs_away(levels: Real, scale: float, run_longer: Callable[[Index, int], Real]) -> Mask:
    """Find what blew up, and settle doubtful growth by simulating on.

    `run_longer(rows, factor)` returns the levels of these realisations over `factor` times the
    time. Exponential growth then steepens, while drift and slow settling do not.
    """
    diverged = blown_up(levels, scale)
    growth = _growth(levels)
    rows = np.flatnonzero(~diverged & (growth > SUSPECT_GROWTH))
    growth = growth[rows]
    for factor in _LONGER_RUNS:
        if not len(rows):
            break
        longer = run_longer(rows, factor)
        before, growth = growth, _growth(longer)
        certain = (growth > _CERTAIN_GROWTH) | ~np.isfinite(longer).all(axis=(1, 2))
        diverged[rows[certain]] = True
        steeper = ~certain & (growth > 1.25 * before)
        rows, growth = rows[steeper], growth[steeper]
    return diverged


def _growth(levels: Real) -> Real:
    with np.errstate(all="ignore"):
        earlier, later = _quarters(levels)
        return np.where(earlier > 0, later / earlier, 1.0).max(axis=-1)


def _quarters(levels: Real) -> tuple[Real, Real]:
    """With two periods, the second and last quarter see the same part of the reference."""
    quarters = levels.reshape(*levels.shape[:2], 4, _QUARTER).sum(axis=-1)
    return quarters[..., 1], quarters[..., 3]
