"""Tell the excited lines of a periodic signal from noise, distortion and spurs.

Excited lines stand above the floor and follow a smooth envelope. The search starts from the lines
that leave no doubt and follows their envelope outwards, so that a shaped spectrum is kept whole
and the distortion under it is left out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from bla_engine.arrays import Index, Mask, Real
from sweeps.recordings.floors import Spectrum, periodic_spectrum, running_median

_MARGIN = 6.0  # dB from the envelope: half or twice its amplitude
_CLEAR = 16.0  # dB over the median of a floor, which Gaussian lines pass once in 10¹² times
_ROUGH = 1.2  # dB of scatter about the envelope, above which a low line may be mere noise
_FEW = 12  # lines; too few to show an envelope or a pattern


@dataclass(frozen=True)
class Detection:
    """Excited lines, and how each harmonic from 0 up compares with them."""

    lines: Index
    depth: Real  # dB under the envelope of the excited lines
    certain: bool


def detect_lines(periods: Real) -> Detection:
    """Find the excited lines of a signal of shape (realisation, period, sample)."""
    spectrum = periodic_spectrum(periods)
    level = spectrum.level
    if not spectrum.above_noise.any():
        return Detection(np.empty(0, np.int64), np.zeros_like(level), certain=False)

    excited = _without_strays(level, _beyond_doubt(spectrum))
    for _ in range(200):
        grown = excited | (spectrum.above_noise & (level > _envelope(level, excited) - _MARGIN))
        if np.array_equal(grown, excited):
            break
        excited = grown
    excited = _without_strays(level, excited)
    depth = _envelope(level, excited) - level
    if _is_dense(excited):
        excited = _regular(level, depth, excited)

    left_out = depth[1:][~excited[1:]]
    doubtful = np.sum(left_out < 1.3 * _MARGIN) > max(3, 0.02 * excited.sum())
    # A floor taken whole looks like a noisy full band.
    noisy = _scatter(level[excited]) > 2 * _ROUGH and periods.shape[1] == 1
    # Among a few tones, only its level marks a spur.
    uneven = not _is_dense(excited) and np.any(np.abs(np.diff(level[excited], 2)) > _MARGIN)
    return Detection(np.flatnonzero(excited), depth, certain=not (doubtful or noisy or uneven))


def _beyond_doubt(spectrum: Spectrum) -> Mask:
    """Lines clear of the floor and not overshadowed by others; failing that, the strongest."""
    level, reach = spectrum.level, 6
    tops = sliding_window_view(np.pad(level, reach, constant_values=-np.inf), reach).max(axis=1)
    neighbours = np.minimum(tops[: len(level)], tops[reach + 1 :])
    clear = spectrum.above_noise & (level > spectrum.floor + _CLEAR)
    clear &= (level > neighbours - _MARGIN) & ~spectrum.leakage
    clear &= level > ndimage.maximum_filter1d(level, 61) - 2 * _CLEAR  # at the foot of a band
    ranked = np.sort(level[spectrum.above_noise])[::-1]
    strongest = spectrum.above_noise & (level >= ranked[min(2 * _FEW, len(ranked) // 2)])
    if clear.sum() >= _FEW:
        return clear
    # A few clear lines are the whole excitation, unless a band stands far above the rest.
    band = np.median(level[strongest]) > np.quantile(level[1:], 0.25) + _CLEAR + _MARGIN
    return strongest if not clear.any() or (band and _is_dense(strongest)) else clear


def _envelope(level: Real, excited: Mask) -> Real:
    typical = running_median(level[excited], 5)
    return np.interp(np.arange(len(level)), np.flatnonzero(excited), typical)


def _scatter(levels: Real) -> float:
    """Standard deviation about a smooth curve, from the median second difference."""
    return 0.6 * float(np.median(np.abs(np.diff(levels, 2)))) if len(levels) > 2 else 0.0


def _is_dense(excited: Mask) -> bool:
    """Whether the lines fill bands, unlike a few tones or a logarithmic grid."""
    lines = np.flatnonzero(excited)
    return len(lines) >= _FEW and np.quantile(np.diff(lines), 0.75) <= 8


def _without_strays(level: Real, excited: Mask) -> Mask:
    """Drop small groups of lines that lie away from a dense band and off its level."""
    if not _is_dense(excited):
        return excited
    lines = np.flatnonzero(excited)
    spacing = np.diff(lines)
    groups = np.split(lines, np.flatnonzero(spacing > 2 * np.quantile(spacing, 0.75)) + 1)
    lone = np.array([line for group in groups if len(group) <= 4 for line in group], dtype=int)
    if len(lone) > 0.4 * len(lines):
        return excited
    kept = excited.copy()
    kept[lone] = False
    offset = np.abs(level - _envelope(level, kept))
    kept[lone] = offset[lone] < max(0.5, 3 * _scatter(level[kept]))
    return kept


def _regular(level: Real, depth: Real, excited: Mask) -> Mask:
    """Mend what noise and spurs did to a full or an odd grid."""
    grid = _grid(excited)
    excited = excited & grid
    holes = grid & ~excited
    if not holes.any():
        return excited
    rare = holes.sum() <= 0.03 * grid.sum()
    if _scatter(level[excited]) > _ROUGH:
        return grid if rare or np.median(depth[holes]) < 2 * _MARGIN else excited
    if rare:  # a notch in the input, or a spur that all but cancels a line
        return excited | (holes & (depth < 3 * _MARGIN))
    levels = level[excited]
    spur = np.zeros_like(excited)
    spur[np.flatnonzero(excited)[1:-1]] = levels[1:-1] > np.maximum(levels[:-2], levels[2:]) + 3
    return excited & ~spur


def _grid(excited: Mask) -> Mask:
    """Every line of the band, or every odd or even one where the others are all but empty."""
    lines = np.flatnonzero(excited)
    grid = np.zeros_like(excited)
    grid[lines[0] : lines[-1] + 1] = True
    for parity in (0, 1):
        kept = lines[lines % 2 == parity]
        if len(lines) >= 2 * _FEW and len(kept) >= 0.9 * len(lines):
            grid[:] = False
            grid[kept[0] : kept[-1] + 1 : 2] = True
    return grid
