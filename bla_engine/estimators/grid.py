"""The lines of a record: which are excited, which are watched, and which hold only noise."""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index
from bla_engine.errors import InputError

MISFIT_VALUES = 14  # noise values that a steady-state misfit is compared with, as in a default fit
_FEWEST_GAPS = 16


class Grid(NamedTuple):
    """The shape of the records and the harmonics of interest."""

    samples: int
    periods: int
    lines: Index
    gap_lines: Index

    @property
    def harmonics(self) -> Index:
        """The excited lines, then the gap lines."""
        return np.concatenate([self.lines, self.gap_lines])


def grid_of(samples: int, periods: int, lines: Index) -> Grid:
    """Return the grid of records that excite `lines`."""
    gaps = gap_lines(samples, lines)
    gaps.flags.writeable = False
    return Grid(samples, periods, lines, gaps)


def check_lines(samples: int, lines: Index) -> None:
    """Raise `InputError` unless `lines` are rising harmonics between DC and Nyquist."""
    top = (samples - 1) // 2
    if lines.ndim != 1 or not lines.size:
        raise InputError("`lines` must be a list of one or more harmonic numbers")
    if lines.min() < 1 or lines.max() > top:
        raise InputError(
            f"`lines` must lie in 1 … {top} for {samples} samples per period (DC is line 0), "
            f"but they span {lines.min():g} … {lines.max():g}"
        )
    if (lines[1:] <= lines[:-1]).any():
        raise InputError("`lines` must rise, without repeats: sort them")


def noise_bin_range(samples: int, periods: int, lines: Index) -> tuple[int, int]:
    """Where the band starts and ends in the list of bins that are not multiples of `periods`."""
    top = (samples * periods - 1) // 2
    end = min((int(lines[-1]) + 1) * (periods - 1), top - top // periods)
    return (int(lines[0]) - 1) * (periods - 1), end


def period_misfit_width(dof_noise: float, n_lines: int) -> int:
    """Lines that a steady-state method's misfit covers."""
    return min(math.ceil(MISFIT_VALUES / dof_noise), n_lines)


def gap_lines(samples: int, lines: Index) -> Index:
    """Choose the unexcited harmonics that are watched for distortion.

    There are at most as many as excited lines, or 16 if that is more. Gaps inside the band come
    first, shared between odd and even ones. The rest is spread over the sums and differences of
    excited lines outside the band, where even distortion lands. Stored summaries rely on this
    choice, so it never changes.
    """
    lines = np.asarray(lines, dtype=np.int64)
    room = max(len(lines), _FEWEST_GAPS)
    gaps = np.setdiff1d(np.arange(1, (samples + 1) // 2), lines, assume_unique=True)
    inside = (gaps > lines[0]) & (gaps < lines[-1])
    odd, even = gaps[inside & (gaps % 2 == 1)], gaps[inside & (gaps % 2 == 0)]
    odd = _spread(odd, max(room // 2, room - len(even)))
    even = _spread(even, room - len(odd))

    excited = np.zeros(samples // 2 + 1)
    excited[lines] = samples
    pairs_landing = np.fft.rfft(np.fft.irfft(excited, samples) ** 2).real / samples
    outside = _spread(gaps[~inside & (pairs_landing[gaps] > 0.5)], room - len(odd) - len(even))
    return np.sort(np.concatenate([odd, even, outside]))


def _spread(candidates: Index, count: int) -> Index:
    if len(candidates) <= count:
        return candidates
    return candidates[(2 * np.arange(count) + 1) * len(candidates) // max(2 * count, 1)]
