"""Kernels that move signals between arrays with a row per seed and a program's work array."""

import functools

import numpy as np
from numba import uint64

from bla_engine.arrays import Index, Real
from bla_engine.compiled import quad
from bla_engine.compiled.cache import exact_kernel
from bla_engine.systems.divergence import BURST_OVER_INPUTS, SEGMENTS, SUSPECT_GROWTH
from bla_engine.systems.equations.codegen import LANES

_TILE = 64  # rows that are transposed at a time, to stay in the first-level cache
_POINTS = 6  # of the interpolating polynomial, half on either side


@exact_kernel
def load(
    work: Real, start: int, source: Real, first: int, rows: int, hold: int, stride: int
) -> None:
    """Fill a region from the cyclic `source`: row i takes column (first + i·stride) // hold."""
    lanes, length = source.shape
    column, age = first // hold % length, first % hold
    columns = np.empty(rows, np.uint64)
    for row in range(rows):
        columns[row] = column
        age += 1
        if age == hold:
            column, age = column + stride, 0
            if column >= length:
                column -= length
    for tile in range(0, rows, _TILE):
        for lane in range(lanes):
            for row in range(tile, min(tile + _TILE, rows)):
                work[uint64(start + row * LANES + lane)] = source[
                    uint64(lane), columns[uint64(row)]
                ]


@functools.cache
def interpolation_weights(phases: int) -> Real:
    """Return Lagrange's weights for `phases` evenly spaced positions from one value to the next."""
    nodes, positions = np.arange(_POINTS) - (_POINTS // 2 - 1), np.arange(phases) / phases
    weights = np.ones((phases, _POINTS))
    for point, node in enumerate(nodes):
        for other in nodes[nodes != node]:
            weights[:, point] *= (positions - other) / (node - other)
    return weights


@exact_kernel
def interpolate(work: Real, start: int, source: Real, first: int, rows: int, weights: Real) -> None:
    """Fill a region from the cyclic `source`: row i lies at column (first + 2·i) / len(weights)."""
    (lanes, length), phases = source.shape, len(weights)
    lowest = first // phases - (_POINTS // 2 - 1)
    columns = (first + 2 * rows) // phases - first // phases + _POINTS
    near = np.empty(columns * LANES)
    for column in range(columns):
        wrapped = (lowest + column) % length
        for lane in range(lanes):
            near[uint64(column * LANES + lane)] = source[lane, wrapped]
    column, phase = 0, first % phases
    for row in range(rows):
        for lane in range(lanes):
            total = 0.0
            for point in range(_POINTS):
                total += weights[phase, point] * near[uint64((column + point) * LANES + lane)]
            work[uint64(start + row * LANES + lane)] = total
        phase += 2
        if phase >= phases:
            column, phase = column + 1, phase - phases


@exact_kernel
def hold_noise(work: Real, start: int, held: Real, done: int, rows: int, hold: int) -> None:
    """Repeat each new noise sample over the steps until the next."""
    for row in range(rows):
        at = start + row * LANES
        if (done + row) % hold == 0:
            for lane in range(LANES):
                held[lane] = work[uint64(at + lane)]
        for lane in range(LANES):
            work[uint64(at + lane)] = held[lane]


@exact_kernel
def record(
    work: Real, starts: Index, out: Real, lowest: int, lanes: int, done: int, rows: int, every: int
) -> None:
    """Copy every `every`-th row to out[channel, lowest + lane]. `done` < 0 while settling."""
    first, last = max(0, -(-done // every)), -(-(done + rows) // every)
    for channel in range(len(starts)):
        start = starts[channel] - done * LANES
        for tile in range(first, last, _TILE):
            for lane in range(lanes):
                seed = uint64(lowest + lane)
                for column in range(tile, min(tile + _TILE, last)):
                    at = uint64(start + column * every * LANES + lane)
                    out[channel, seed, uint64(column)] = work[at]


@exact_kernel
def close(
    work: Real, watched: Index, kept: Index, levels: Real, done: int, rows: int, steps: int
) -> bool:
    """Add these rows to the levels, and move the last ones into the history of the next.

    Returns whether any lane is still finite.
    """
    totals, quads = np.empty((LANES // 4, 4)), work.reshape((-1, 4))
    lanes, lost = len(levels), 0  # one bit per lane
    for segment in range(SEGMENTS):
        begin, end = segment * steps // SEGMENTS, (segment + 1) * steps // SEGMENTS
        first, last = max(begin - done, 0), min(end - done, rows)
        for signal in range(len(watched) if first < last else 0):
            for part in range((lanes + 3) // 4):
                total, start = quad.zero(), watched[signal] // 4 + part
                for row in range(first, last):
                    total += quad.absolute(quad.load(quads, (start + row * (LANES // 4),)))
                quad.store(totals, (part,), total)
            for lane in range(lanes):
                levels[lane, signal, segment] += totals[lane // 4, lane % 4] / (end - begin)
                if not totals[lane // 4, lane % 4] < np.inf:
                    lost |= 1 << lane
    for signal in range(len(kept)):
        start = kept[signal, 0]
        for at in range(start - kept[signal, 1] * LANES, start):
            work[uint64(at)] = work[uint64(at + rows * LANES)]
    return lost != (1 << lanes) - 1


@exact_kernel
def plainly_steady(levels: Real, scale: float) -> bool:
    """Say whether `divergence.runs_away` would find nothing at a glance, as in most batches."""
    quarter = SEGMENTS // 4
    for row in range(levels.shape[0]):
        for signal in range(levels.shape[1]):
            second = last = 0.0
            for segment in range(SEGMENTS):
                level = levels[row, signal, segment]
                if not level < BURST_OVER_INPUTS * scale:
                    return False
                second += level * (segment // quarter == 1)
                last += level * (segment // quarter == 3)
            if last > SUSPECT_GROWTH * second:
                return False
    return True
