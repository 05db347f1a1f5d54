"""Tell the excited lines of a periodic signal from noise, distortion and spurs.

Excited lines stand above the noise and follow a smooth envelope. The search starts from the
strongest lines and follows the envelope outwards, so that a shaped spectrum is kept whole and
the distortion under it is left out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bla_engine.arrays import Index, Mask, Real

_MARGIN = 6.0  # dB from the envelope: half or twice its amplitude
_CLEAR_GAP = 20.0  # dB between two classes of lines that leave no doubt
_RANGE = 120.0  # dB under the strongest line, where rounding begins
_ROUGH = 1.2  # dB of scatter about the envelope, above which a low line may be mere noise
_FEW = 24  # lines; too few to show an envelope or a pattern


@dataclass(frozen=True)
class Detection:
    """Excited lines, and how each harmonic from 0 up compares with them."""

    lines: Index
    depth: Real  # dB under the envelope of the excited lines
    certain: bool


def detect_lines(periods: Real, *, is_reference: bool) -> Detection:
    """Find the excited lines of a signal of shape (realisation, period, sample).

    A reference is outside the loop, so all that stands clear of its floor is excitation.
    """
    power, single, above_noise = _spectra(periods)
    level = _decibels(power)
    candidates = above_noise & (level > level.max() - _RANGE)
    if not candidates.any():
        return Detection(np.empty(0, np.int64), np.zeros_like(level), certain=False)

    # Leakage is smooth too, and only a second period tells it from excitation.
    trusted = is_reference or periods.shape[1] > 1
    smooth = _smooth_runs(_decibels(single), candidates) & trusted
    excited = _strongest(level, candidates, is_reference, bool(smooth.any())) | smooth
    for _ in range(200):
        grown = excited | (candidates & (level > _envelope(level, excited) - _MARGIN))
        if np.array_equal(grown, excited):
            break
        excited = grown

    excited = _without_strays(level, excited)
    depth = _envelope(level, excited) - level
    rough = _scatter(level[excited]) > _ROUGH
    grid = _grid(excited)
    excited &= grid
    holes = grid & ~excited
    rare = holes.sum() <= 0.03 * grid.sum()
    if rough:
        if holes.any() and (rare or np.median(depth[holes]) < 2 * _MARGIN):
            excited = grid
    elif rare:  # a spur on a line of a full grid does not make it unexcited
        excited |= holes & (depth < _MARGIN)
    elif excited.sum() >= _FEW:
        excited[excited] = level[excited] < _running_median(level[excited], 5, "edge") + _MARGIN
    left_out = depth[1:][~excited[1:]]
    doubtful = np.sum(left_out < 1.3 * _MARGIN) > max(3, 0.02 * excited.sum())
    return Detection(np.flatnonzero(excited), depth, certain=not doubtful)


def _spectra(periods: Real) -> tuple[Real, Real, Mask]:
    """Return the periodic power of all realisations and of the first, and where it beats noise."""
    count, repeats, samples = periods.shape
    lines = (samples + 1) // 2
    power, noise, single = np.zeros((3, lines))
    for record in periods[::-1]:
        if repeats > 1:  # a drift is the same sawtooth in every period, and would pass for lines
            slope = np.median(np.diff(record.mean(axis=1))) / samples
            if repeats > 2 or _drifts(record, slope):
                record = record - slope * np.arange(samples)
        spectra = np.fft.rfft(record)[:, :lines]
        single = np.abs(spectra.mean(axis=0)) ** 2
        power += single
        if repeats > 1:
            noise += spectra.var(axis=0, ddof=1) / repeats
    power[0] = single[0] = 0
    floor = _running_median(noise, 31, "reflect") / (np.log(2) if count * repeats < 4 else 0.9)
    # Noise alone passes this factor on about one line in a hundred spectra.
    surprise = (np.log(lines) + 5) / count
    factor = 1 + surprise + np.sqrt(2 * surprise) * (count > 1)
    return power, single, (power > factor * floor) & (power > 3 * noise)


def _drifts(record: Real, slope: float) -> bool:
    """Whether the second period lies above or below the first throughout, unlike a transient."""
    parts = np.array_split(record[1] - record[0], 4)
    return all(abs(part.mean() / record.shape[1] - slope) < abs(slope) / 2 for part in parts)


def _decibels(power: Real) -> Real:
    return 10 * np.log10(np.maximum(power, power.max() * 1e-13 + np.finfo(float).tiny))


def _running_median(values: Real, width: int, mode: str) -> Real:
    padded = np.pad(values, width // 2, mode=mode)  # type: ignore[call-overload]
    return np.median(sliding_window_view(padded, width), axis=1)


def _envelope(level: Real, excited: Mask) -> Real:
    typical = _running_median(level[excited], 5, "reflect")
    return np.interp(np.arange(len(level)), np.flatnonzero(excited), typical)


def _scatter(levels: Real) -> float:
    """Standard deviation about a smooth curve, from the median second difference."""
    return 0.6 * float(np.median(np.abs(np.diff(levels, 2)))) if len(levels) > 2 else 0.0


def _smooth_runs(level: Real, candidates: Mask) -> Mask:
    """Lines in runs too even for noise or distortion, such as a weaker band beside the main one."""
    run, found = 12, np.zeros_like(candidates)
    for part in (slice(None), slice(1, None, 2)):
        if len(level[part]) > run:
            even = sliding_window_view(np.abs(np.diff(level[part], 2)) < 1.0, run - 2).all(axis=1)
            even &= sliding_window_view(candidates[part], run).all(axis=1)
            found[part] |= np.convolve(even, np.ones(run)) > 0
    return found


def _strongest(level: Real, candidates: Mask, is_reference: bool, dense: bool) -> Mask:
    """Lines to start from: enough of them that a few spurs are outvoted."""
    ranked = np.sort(level[1:])[::-1]
    gaps = np.flatnonzero(-np.diff(ranked[:-2]) > _CLEAR_GAP)
    # What stands alone far above a dense band, or above many more lines, is mains.
    gaps = gaps[gaps >= (_FEW if dense else 3)]
    if is_reference and gaps.size:
        return candidates & (level >= ranked[gaps[gaps >= min(gaps[-1], _FEW)][0]])
    if gaps.size and gaps[0] < _FEW:
        return candidates & (level >= ranked[gaps[0]])
    ranked = np.sort(level[candidates])[::-1]
    return candidates & (level >= ranked[min(_FEW, len(ranked) // 2)])


def _without_strays(level: Real, excited: Mask) -> Mask:
    """Drop lone lines that lie away from a dense band and off its level."""
    lines = np.flatnonzero(excited)
    if len(lines) < _FEW:
        return excited
    spacing = np.diff(lines)
    groups = np.split(lines, np.flatnonzero(spacing > 2 * np.quantile(spacing, 0.8)) + 1)
    lone = np.array([line for group in groups if len(group) <= 3 for line in group], dtype=int)
    if len(lone) > 0.15 * len(lines):  # a sparse grid, such as a logarithmic one
        return excited
    dense = excited.copy()
    dense[lone] = False
    offset = np.abs(level - _envelope(level, dense))
    dense[lone] = offset[lone] < max(0.5, 3 * _scatter(level[dense]))
    return dense


def _grid(excited: Mask) -> Mask:
    """Every line of the band, or every odd or even one where the others are all but empty."""
    lines = np.flatnonzero(excited)
    grid = np.zeros_like(excited)
    grid[lines[0] : lines[-1] + 1] = True
    for parity in (0, 1):
        kept = lines[lines % 2 == parity]
        if len(lines) >= _FEW and len(kept) >= 0.9 * len(lines):
            grid[:] = False
            grid[kept[0] : kept[-1] + 1 : 2] = True
    return grid
