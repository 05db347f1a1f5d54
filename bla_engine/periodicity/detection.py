"""Tell the excited lines of a periodic signal from noise, distortion and spurs.

Excited lines stand above the floor and follow a smooth envelope. The search starts from the lines
that leave no doubt and follows their envelope outwards, so that a shaped spectrum is kept whole
and the distortion under it is left out. Where a clear step in level parts the lines from the floor,
as in a computed signal, any spectrum is accepted, and the envelope only leaves spurs out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from bla_engine.arrays import Index, Mask, Real
from bla_engine.errors import InputError
from bla_engine.periodicity.spectrum import RANGE, Spectrum, periodic_spectrum, running_median

_MARGIN = 6.0  # dB from the envelope: half or twice its amplitude
_CLEAR = 16.0  # dB over the median of a floor, which Gaussian lines pass once in 10¹² times
_ROUGH = 1.2  # dB of scatter about the envelope, above which a low line may be mere noise
_FEW = 12  # lines; too few to show an envelope or a pattern
_FEWEST_IN_FLOOR = 8  # lines
_FAINT = 40.0  # dB under the strongest line, where one line of white noise in a thousand lies


@dataclass(frozen=True)
class Detection:
    """Excited lines, and how each harmonic from 0 up compares with them."""

    lines: Index
    depth: Real  # dB under the envelope of the excited lines
    certain: bool


def reference_lines(r: Real) -> Index:
    """Return the excited lines of references of shape (realisation, sample), or refuse."""
    found = detect_lines(r[:, np.newaxis])
    if not found.lines.size:
        raise InputError("r has no power between DC and Nyquist, so it excites nothing")
    if not found.certain and len(found.lines) < (r.shape[1] - 1) // 2:
        raise InputError("the excited lines of r do not stand clear of its noise: give `lines`")
    return found.lines


def detect_lines(periods: Real) -> Detection:
    """Find the excited lines of a signal of shape (realisation, period, sample)."""
    spectrum = periodic_spectrum(periods)
    level = spectrum.level
    if not spectrum.above_noise.any():
        return Detection(np.empty(0, np.int64), np.zeros_like(level), certain=False)

    excited, depth = _follow_envelope(spectrum)
    if (clear := _above_step(spectrum, one_period=periods.shape[1] == 1)) is not None:
        kept = _without_spurs(spectrum, clear, excited)
        if np.array_equal(kept, clear) or not np.array_equal(kept, excited):
            # Noise on all lines is a valid excitation, but also what a dead channel holds.
            white = kept[1:].all() and _scatter(spectrum.single[1:]) > 2 * _ROUGH
            return Detection(np.flatnonzero(kept), np.where(kept, 0, depth), certain=not white)

    left_out = depth[1:][~excited[1:]]
    doubtful = np.sum(left_out < 1.3 * _MARGIN) > max(3, 0.02 * excited.sum())
    # A floor taken whole looks like a noisy full band.
    noisy = _scatter(level[excited]) > 2 * _ROUGH and periods.shape[1] == 1
    # Among a few tones, only its level marks a spur.
    uneven = not _is_dense(excited) and np.any(np.abs(np.diff(level[excited], 2)) > _MARGIN)
    return Detection(np.flatnonzero(excited), depth, certain=not (doubtful or noisy or uneven))


def _follow_envelope(spectrum: Spectrum) -> tuple[Mask, Real]:
    """Return the lines that lie on one smooth envelope, and each line's depth under it."""
    level = spectrum.level
    excited = _without_strays(level, _beyond_doubt(spectrum))
    for _ in range(200):
        grown = excited | (spectrum.above_noise & (level > _envelope(level, excited) - _MARGIN))
        if np.array_equal(grown, excited):
            break
        excited = grown
    excited = _without_strays(level, excited)
    depth = _envelope(level, excited) - level
    return (_regular(level, depth, excited) if _is_dense(excited) else excited), depth


def _above_step(spectrum: Spectrum, *, one_period: bool) -> Mask | None:
    """The lines above a clear step up from rounding or noise; None if there is no such step."""
    level = spectrum.level
    nonzero = level > level.max() - RANGE + 10
    computed = np.mean(~nonzero[1:]) > 0.02  # only a computed signal has empty lines
    if not (one_period or computed) or not spectrum.above_noise[nonzero].all():
        return None
    # The weakest lines of a floor are sparse, so steps among them mean nothing.
    rising = np.sort(level[nonzero])[_FEWEST_IN_FLOOR - 1 :]
    steps = np.where(rising[:-1] < level.max() - _FAINT / 2, np.diff(rising), 0)
    if steps.size and steps.max() > (_FAINT if computed else _MARGIN):
        above = level > rising[steps.argmax()]
        if _scatter(spectrum.single[nonzero & ~above]) > _ROUGH:
            return above
    faint = np.sum(level[nonzero] < level.max() - _FAINT) > max(_FEWEST_IN_FLOOR, len(level) / 10)
    return nonzero if computed or not faint else None


def _without_spurs(spectrum: Spectrum, clear: Mask, on_envelope: Mask) -> Mask:
    """Leave out of the `clear` lines the hum and distortion beside a smooth, regular grid."""
    level, lines = spectrum.level, np.flatnonzero(on_envelope & clear)
    rough = 2 * _ROUGH if clear[1:].all() else _ROUGH  # without a step, noise is near
    if not _fills_bands(lines) or _scatter(spectrum.single[lines]) > rough:
        return clear
    extra = clear & ~on_envelope
    if extra.sum() >= _FEWEST_IN_FLOOR and _scatter(spectrum.single[extra]) > 2 * _ROUGH:
        return clear & on_envelope
    reach = np.quantile(np.diff(lines), 0.9, method="higher")
    if reach > 2 * np.diff(lines).min():
        return clear  # on an irregular grid, no line is out of place
    if np.all(lines % 2):
        extra[::2] = False
    # What remains is part of the design if it adjoins the grid, as a steep slope or a peak does.
    candidates = np.flatnonzero((on_envelope & clear) | extra)
    kept = np.zeros_like(clear)
    for group in np.split(candidates, np.flatnonzero(np.diff(candidates) > reach) + 1):
        kept[group] = on_envelope[group].any() or len(group) > 4
    dips = level[candidates[1:-1]] < np.minimum(level[candidates[:-2]], level[candidates[2:]]) - 3
    kept[candidates[1:-1][dips & extra[candidates[1:-1]]]] = False
    return kept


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
    return _fills_bands(np.flatnonzero(excited))


def _fills_bands(lines: Index) -> bool:
    """Whether the lines fill bands, unlike a few tones or a logarithmic grid."""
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
