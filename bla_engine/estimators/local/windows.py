"""Sliding windows, and orthonormal polynomials on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Index
from bla_engine.estimators.grid import Grid, noise_bin_range, period_misfit_width


def sliding(start: Index, width: int, first: Index | int, end: Index | int) -> Index:
    """Rows of `width` consecutive indices from each start, slid inward to fit first … end − 1."""
    return np.clip(start, first, end - width)[:, None] + np.arange(width)


def centred(count: int, width: int) -> Index:
    """A window about each of `count` positions, shape (count, width)."""
    return sliding(np.arange(count) - width // 2, width, 0, count)


def neighbours(count: int, width: int) -> Index:
    """The `width` nearest other positions of each of `count`, shape (count, width)."""
    window = centred(count, width + 1)
    return window[window != np.arange(count)[:, None]].reshape(count, width)


def window_mean(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Mean over a centred window along the last axis, no wider than that axis."""
    if values.ndim > 1:
        return np.array([window_mean(row, width) for row in values])
    width = min(width, len(values))
    # Not a running sum, which loses the quiet lines that follow loud ones.
    means = np.correlate(values, np.full(width, 1 / width))
    return means.take(np.arange(len(values)) - width // 2, mode="clip")


def noise_bins(samples: int, periods: int, lines: Index, harmonics: Index, width: int) -> Index:
    """The `width` bins about each harmonic that hold no periodic signal, shape (L, width).

    Windows of harmonics inside the band of `lines` stay inside it.
    """
    first, end = noise_bin_range(samples, periods, lines)
    _, last = noise_bin_range(samples, periods, np.array([samples // 2]))
    inside = (harmonics >= lines[0]) & (harmonics <= lines[-1])
    start = harmonics * (periods - 1) - width // 2
    position = sliding(start, width, np.where(inside, first, 0), np.where(inside, end, last))
    return position + position // (periods - 1) + 1


def misfit_windows(grid: Grid, harmonics: Index) -> Index:
    """The harmonics, shape (L, w), over which a steady-state misfit is averaged.

    `harmonics` starts with the excited lines, whose windows hold excited lines only.
    """
    first, end = grid.lines[0], grid.lines[-1] + 1
    width = period_misfit_width(grid.periods - 1, len(grid.lines))
    inside = (harmonics >= first) & (harmonics < end)
    limits = np.where(inside, first, 1), np.where(inside, end, (grid.samples + 1) // 2)
    near = sliding(harmonics - width // 2, width, *limits)
    near[: len(grid.lines)] = grid.lines[centred(len(grid.lines), width)]
    return near


def orthonormal(offsets: NDArray[Any], carriers: list[NDArray[Any]], count: int) -> NDArray[Any]:
    """Orthonormalise carrier·offsetˢ on each window, degree by degree.

    Parameters
    ----------
    offsets : (..., w) array
        Distance of each point of a window from the line that it serves.
    carriers : list of (..., w) arrays
        What the polynomials multiply.
    count : int
        Number of basis vectors.

    Returns
    -------
    (count, ..., w + len(carriers)) array
        The basis vectors. Each is followed by the values at offset 0 of its polynomials, one per
        carrier, so that any combination of the vectors carries its own value along.
    """
    width, extra = offsets.shape[-1], len(carriers)
    shape = (*np.broadcast_shapes(offsets.shape, *(c.shape for c in carriers))[:-1], width + extra)
    basis = np.zeros((count, *shape), np.result_type(float, *carriers))
    for column, vector in enumerate(basis):
        if column < extra:
            vector[..., :width] = carriers[column]
            vector[..., width + column] = 1
        else:
            # Raising the last vector by one degree stays well conditioned; powers do not.
            vector[..., :width] = offsets * basis[column - extra, ..., :width]
        for earlier in basis[:column][::-1]:
            vector -= np.vecdot(earlier[..., :width], vector[..., :width])[..., None] * earlier
        length = np.sqrt(np.vecdot(vector[..., :width], vector[..., :width]).real)
        vector *= (1 / np.where(length > 0, length, np.inf))[..., None]
    return basis


def interpolate(values: NDArray[Any], known: Index, wanted: Index) -> NDArray[Any]:
    """Interpolate linearly along the last axis, and hold the end values beyond it."""
    position = np.interp(wanted, known, np.arange(len(known)))
    below = position.astype(np.int64)
    above, share = np.minimum(below + 1, len(known) - 1), position - below
    return values[..., below] * (1 - share) + values[..., above] * share
