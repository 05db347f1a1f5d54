"""Feed a kernel its inputs and collect its outputs, a cache-sized piece at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index, Mask, Real
from bla_engine.simulation.equations import transfer
from bla_engine.simulation.equations.acquisition import acquire, weigh_for_jumps
from bla_engine.simulation.equations.stepper import Stepper
from bla_engine.simulation.realisations import Realisations
from bla_engine.simulation.streams import States, draw_normals
from bla_engine.systems.divergence import SEGMENTS, runs_away
from bla_engine.systems.equations.codegen import LANES

# Fewer seeds run side by side where their signals on the fine grid would pass this many values.
_FINE_VALUES = 2**23

# Is shown the work array after each piece, with the steps done before it and the steps in it.
Observer = Callable[[Real, int, int], None]


class Drive(NamedTuple):
    """What excites up to LANES experiments."""

    references: list[Real]  # per channel, one cycle at the grid's rate: (lanes, values)
    noises: dict[str, tuple[float, States]]  # σ and generators; lanes without one get no noise


class Run(NamedTuple):
    signals: Real  # (channels, rows, samples), the inputs and then the outputs
    levels: Real  # (rows, signals, SEGMENTS), mean magnitude of those and the states over time


def simulate(stepper: Stepper, realisations: Realisations) -> Run:
    """Simulate from the initial state, and acquire the signals after the settling periods."""
    design = realisations.excitation
    return _simulate(
        stepper, realisations, design.simulated_samples, design.samples * design.periods
    )


def find_diverged(stepper: Stepper, realisations: Realisations, levels: Real) -> Mask:
    """Say which rows diverged, given the levels of their whole simulation."""

    def run_longer(rows: Index, factor: int) -> Real:
        samples = factor * realisations.excitation.simulated_samples
        return _simulate(stepper, realisations.subset(rows), samples, 0).levels

    scale = realisations.scale
    if transfer.plainly_steady(levels, scale):
        return np.zeros(len(levels), bool)
    return runs_away(levels, scale, run_longer)


def references_of(realisations: Realisations, rate: int) -> list[Real]:
    """Return one cycle of each reference, shape (rows, values)."""
    cycle = realisations.reference(rate)
    return [cycle] if cycle.ndim == 2 else list(np.ascontiguousarray(cycle.swapaxes(0, 1)))


def noises_of(stepper: Stepper, realisations: Realisations) -> dict[str, tuple[float, States]]:
    """Start the generators of the noises that have an effect."""
    levels = {name: realisations.parameters[f"sigma_{name}"] for name in stepper.model.noises}
    return {
        name: (sigma, realisations.noise_states(name))
        for name, sigma in levels.items()
        if sigma and name in stepper.kernel.program.starts
    }


def empty_run(stepper: Stepper, rows: int, values: int) -> Run:
    """Return arrays for `run_lanes` to fill."""
    kernel = stepper.kernel
    levels = np.zeros((rows, len(kernel.watched), SEGMENTS))
    return Run(np.empty((len(kernel.measured), rows, values)), levels)


def _simulate(stepper: Stepper, realisations: Realisations, samples: int, recorded: int) -> Run:
    grid, count = stepper.grid, len(realisations)
    run, noises = empty_run(stepper, count, recorded), noises_of(stepper, realisations)
    width, held = LANES, []
    if grid.band_limited:
        rate = max(grid.reference_rate, grid.record_rate) * len(stepper.model.channels.inputs)
        affordable = _FINE_VALUES // (rate * realisations.excitation.simulated_samples)
        width = min(LANES, max(2, affordable // 2 * 2))
    else:
        held = references_of(realisations, 1)
    for first in range(0, count, width):
        rows = slice(first, first + width)
        own_noises = {name: (sigma, states[rows]) for name, (sigma, states) in noises.items()}
        if not grid.band_limited:
            drive = Drive([reference[rows] for reference in held], own_noises)
            run_lanes(stepper, drive, samples, run, first)
            continue
        drive = Drive(references_of(realisations.subset(rows), grid.reference_rate), own_noises)
        fine = empty_run(stepper, len(drive.references[0]), recorded * grid.record_rate)
        run_lanes(stepper, drive, samples, fine, rate=grid.record_rate)
        run.levels[rows] = fine.levels
        for channel, signals in enumerate(fine.signals if recorded else ()):
            if stepper.model.sampled_data:
                signals = weigh_for_jumps(signals, grid.record_rate)
            run.signals[channel, rows] = acquire(signals, recorded)
    return run


def run_lanes(
    stepper: Stepper,
    drive: Drive,
    samples: int,
    run: Run,
    first_row: int = 0,
    rate: int = 1,
    observer: Observer | None = None,
) -> None:
    """Fill the rows of `run` from `first_row`, with `rate` values for each of the last samples."""
    kernel, oversample = stepper.kernel, stepper.grid.oversample
    lanes, steps, every = len(drive.references[0]), samples * oversample, oversample // rate
    levels, skipped = (
        run.levels[first_row : first_row + lanes],
        steps - run.signals.shape[2] * every,
    )
    work, memory, queues = stepper.at_rest(steps)
    held_noise = np.zeros((len(drive.noises), LANES))
    for done in range(0, steps, kernel.program.rows):
        rows = min(kernel.program.rows, steps - done)
        _load_references(stepper, drive.references, work, done, rows)
        first = -done % oversample  # the first row at which a new sample starts
        count = len(range(first, rows, oversample))
        for i, (name, (sigma, states)) in enumerate(drive.noises.items()):
            start = kernel.program.starts[name]
            draw_normals(states, sigma, work, start + first * LANES, 1, oversample * LANES, count)
            if oversample > 1:
                transfer.hold_noise(work, start, held_noise[i], done, rows, oversample)
        kernel.advance(work, stepper.parameters, memory, queues, done, rows, lanes, oversample)
        position = done - skipped
        transfer.record(work, kernel.measured, run.signals, first_row, lanes, position, rows, every)
        if observer:
            observer(work, done, rows)
        if not transfer.close(work, kernel.watched, kernel.kept, levels, done, rows, steps):
            unreached = max(0, -(-(position + rows) // every))
            run.signals[:, first_row : first_row + lanes, unreached:] = np.nan
            return


def _load_references(
    stepper: Stepper, references: list[Real], work: Real, done: int, rows: int
) -> None:
    oversample, rate = stepper.grid.oversample, stepper.grid.reference_rate
    for start, channel, half_steps in stepper.kernel.references:
        source, first = references[channel], 2 * done + half_steps
        if rate == 1:
            transfer.load(work, start, source, done, rows, oversample, 1)
        elif rate == 2 * oversample:
            transfer.load(work, start, source, first, rows, 1, 2)
        else:
            weights = transfer.interpolation_weights(2 * oversample // rate)
            transfer.interpolate(work, start, source, first, rows, weights)
