"""Feed a generated kernel its inputs and collect its outputs, a cache-sized piece at a time."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import uint64

from bla_engine.arrays import Index, Mask, Real
from bla_engine.compiled.cache import exact_kernel, generated_kernel
from bla_engine.simulation.divergence import SEGMENTS, runs_away
from bla_engine.simulation.realisations import Realisations, forward_fft, inverse_fft
from bla_engine.simulation.streams import States, draw_normals
from bla_engine.systems.equations import functions
from bla_engine.systems.equations.codegen import LANES, R_END, R_MIDDLE, ROWS, write_program
from bla_engine.systems.equations.model import Model

# Fewer seeds run side by side where their signals on the fine grid would pass this many values.
_FINE_VALUES = 2**23
_TILE = 64  # rows that are transposed at a time, to stay in the first-level cache


@dataclass(frozen=True)
class Grid:
    """The time steps of a simulation. The default is discrete time."""

    oversample: int = 1  # steps a sample
    reference_rate: int = 1  # values of r a sample: two a step, or fewer that are held

    @property
    def band_limited(self) -> bool:
        """Whether r moves between samples."""
        return self.reference_rate > 1


class Run(NamedTuple):
    u: Real  # (M, recorded samples)
    y: Real
    levels: Real  # (M, signals, SEGMENTS), mean magnitude of u, y and the states over time


@functools.lru_cache(maxsize=64)
def stepper_of(model: Model) -> "Stepper":
    """Return the compiled form of `model`."""
    return Stepper(model)


class Stepper:
    """A compiled model."""

    def __init__(self, model: Model) -> None:
        program = write_program(model)
        self._model, self._program = model, program
        self._advance = generated_kernel(program.source, "advance", functions)
        watched = dict.fromkeys(["u", "y", *model.states])
        self._watched = np.array([program.starts[name] for name in watched])
        kept = [(program.starts[name], rows) for name, rows in program.history.items() if rows]
        self._kept = np.array(kept, np.int64).reshape(-1, 2)
        self._outputs = np.array(program.outputs)

    def run(self, realisations: Realisations, grid: Grid) -> Run:
        """Simulate from rest, and acquire u and y after the settling periods."""
        design = realisations.excitation
        recorded = design.samples * design.periods
        return self._run(realisations, grid, design.simulated_samples, recorded, grid.band_limited)

    def sample(self, realisations: Realisations, grid: Grid, samples: int) -> Real:
        """Return u and y of one realisation at the first sampling instants, unfiltered."""
        return np.concatenate(self._run(realisations, grid, samples, samples, False)[:2])

    def levels(self, realisations: Realisations, grid: Grid, samples: int) -> Real:
        """Simulate `samples` samples, however many the excitation has, without recording."""
        return self._run(realisations, grid, samples, 0, False).levels

    def diverged(self, realisations: Realisations, grid: Grid, levels: Real) -> Mask:
        """Say which realisations diverged, given the levels of their whole simulation."""

        def run_longer(rows: Index, factor: int) -> Real:
            samples = factor * realisations.excitation.simulated_samples
            return self.levels(realisations.subset(rows), grid, samples)

        return runs_away(levels, realisations.scale, run_longer)

    def _run(
        self, realisations: Realisations, grid: Grid, samples: int, recorded: int, filtered: bool
    ) -> Run:
        signals = np.empty((2, len(realisations), recorded))
        levels = np.zeros((len(realisations), len(self._watched), SEGMENTS))
        noises = [
            realisations.streams.states(name, realisations.seeds) for name in self._model.noises
        ]
        width = LANES
        if grid.band_limited:
            fine = grid.reference_rate * realisations.excitation.simulated_samples
            width = min(LANES, max(2, _FINE_VALUES // fine // 2 * 2))
        for first in range(0, len(realisations), width):
            rows = slice(first, first + width)
            if grid.band_limited:
                reference = realisations.subset(rows).reference(grid.reference_rate)
            else:
                reference = realisations.reference()[rows]
            u, y = signals[0, rows], signals[1, rows]
            if filtered:
                u, y = np.empty((2, len(reference), recorded * grid.oversample))
            run, every = Run(u, y, levels[rows]), 1 if filtered else grid.oversample
            self._run_lanes(
                realisations, grid, samples, reference, [n[rows] for n in noises], run, every
            )
            if filtered:
                signals[0, rows], signals[1, rows] = _acquire(u, recorded), _acquire(y, recorded)
        return Run(signals[0], signals[1], levels)

    def _run_lanes(
        self,
        realisations: Realisations,
        grid: Grid,
        samples: int,
        reference: Real,
        noises: list[States],
        run: Run,
        every: int,
    ) -> None:
        """Fill `run` for up to LANES seeds, recording every `every`-th of the last steps."""
        u, y, levels = run
        model, starts, oversample = self._model, self._program.starts, grid.oversample
        work = np.zeros(self._program.size)
        parameters = np.array(
            [realisations.parameters[name] for name in model.parameters], np.float64
        )
        step = 1 / (realisations.excitation.fs * oversample)
        sources = [
            (starts[name], realisations.parameters[f"sigma_{name}"]) for name in model.noises
        ]
        held = np.zeros((len(sources), LANES))
        references = ["r", R_MIDDLE, R_END] if model.continuous else ["r"]
        hold, stride = max(1, oversample // grid.reference_rate), 1
        if grid.reference_rate > oversample:
            stride = 2
        lanes, steps = len(reference), samples * oversample
        skipped = steps - u.shape[1] * every
        for done in range(0, steps, ROWS):
            rows = min(ROWS, steps - done)
            for shift, name in enumerate(references):
                _load(work, starts[name], reference, done, rows, hold, stride, shift * (stride - 1))
            first = -done % oversample  # the first row at which a new sample starts
            count = len(range(first, rows, oversample))
            for i, (start, sigma) in enumerate(sources):
                if sigma:
                    at = start + first * LANES
                    draw_normals(noises[i], sigma, work, at, 1, oversample * LANES, count)
                    if oversample > 1:
                        _hold(work, start, held[i], done, rows, oversample)
            self._advance(work, parameters, step, rows, lanes)
            _record(work, self._outputs, u, y, done - skipped, rows, every)
            _close(work, self._watched, self._kept, levels, done, rows, steps)


def _acquire(fine: Real, samples: int) -> Real:
    """Sample behind an ideal anti-alias filter, by keeping the record's DFT bins below fs/2."""
    with np.errstate(all="ignore"):  # a diverged row is judged later
        spectrum = forward_fft(fine)[:, : samples // 2 + 1]
        spectrum[:, (samples + 1) // 2 :] = 0
        return inverse_fft(spectrum, samples)


@exact_kernel
def _load(
    work: Real, start: int, source: Real, done: int, rows: int, hold: int, stride: int, shift: int
) -> None:
    """Fill a region from the cyclic `source`, moving on by `stride` every `hold` rows."""
    lanes, length = source.shape
    column, age = (done // hold * stride + shift) % length, done % hold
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


@exact_kernel
def _hold(work: Real, start: int, held: Real, done: int, rows: int, hold: int) -> None:
    """Repeat each new noise sample over the steps until the next."""
    for row in range(rows):
        at = start + row * LANES
        if (done + row) % hold == 0:
            for lane in range(LANES):
                held[lane] = work[uint64(at + lane)]
        for lane in range(LANES):
            work[uint64(at + lane)] = held[lane]


@exact_kernel
def _record(work: Real, starts: Index, u: Real, y: Real, done: int, rows: int, every: int) -> None:
    """Copy every `every`-th row to the records. `done` is negative while the system settles."""
    first, last = max(0, -(-done // every)), -(-(done + rows) // every)
    start_u, start_y = starts[0], starts[1]
    for tile in range(first, last, _TILE):
        for lane in range(len(u)):
            for column in range(tile, min(tile + _TILE, last)):
                at = (column * every - done) * LANES + lane
                u[lane, uint64(column)] = work[uint64(start_u + at)]
                y[lane, uint64(column)] = work[uint64(start_y + at)]


@exact_kernel
def _close(
    work: Real, watched: Index, kept: Index, levels: Real, done: int, rows: int, steps: int
) -> None:
    """Add these rows to the levels, and move the last ones into the history of the next."""
    total = np.empty(LANES)
    lanes = len(levels)
    for segment in range(SEGMENTS):
        begin, end = segment * steps // SEGMENTS, (segment + 1) * steps // SEGMENTS
        first, last = max(begin - done, 0), min(end - done, rows)
        for signal in range(len(watched) if first < last else 0):
            for lane in range(LANES):
                total[lane] = 0.0
            start = watched[signal]
            for row in range(first, last):
                for lane in range(LANES):
                    total[lane] += abs(work[uint64(start + row * LANES + lane)])
            for lane in range(lanes):
                levels[lane, signal, segment] += total[lane] / (end - begin)
    for signal in range(len(kept)):
        start = kept[signal, 0]
        for at in range(start - kept[signal, 1] * LANES, start):
            work[uint64(at)] = work[uint64(at + rows * LANES)]
