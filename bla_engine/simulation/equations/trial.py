"""One experiment of a point, simulated on as many grids as the choice of the step needs."""

import functools
import math
from dataclasses import replace

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.simulation.equations.acquisition import weigh_for_jumps
from bla_engine.simulation.equations.causes import find_failure, grows_within_a_step, modes_at
from bla_engine.simulation.equations.grid import Grid
from bla_engine.simulation.equations.stepper import Stepper
from bla_engine.simulation.equations.stepping import (
    Drive,
    empty_run,
    noises_of,
    references_of,
    run_lanes,
)
from bla_engine.simulation.realisations import Realisations
from bla_engine.systems.divergence import ROUNDING, out_of_range
from bla_engine.systems.equations.model import Model
from bla_engine.systems.equations.start import start_of

_FEWEST_SAMPLES, _MOST_SAMPLES = 512, 2**15
# This Kaiser window leaks less than WEAKEST_LINE, so the start-up cannot hide a stop band.
_WINDOW_SHAPE, WEAKEST_LINE = 24.0, 1e-9
NEIGHBOURS = 4  # bins on either side of a line, over which the window spreads it


class Trial:
    """One experiment on any grid. A second lane repeats it without noise, for the spectra."""

    def __init__(self, model: Model, experiment: Realisations) -> None:
        self._model, self.experiment = model, experiment
        design, start = experiment.excitation, start_of(model, experiment.parameters)
        periods = math.ceil(_FEWEST_SAMPLES / design.samples)
        self.window = min(periods * design.samples, _MOST_SAMPLES)
        waiting = sum(start.lags.values()) + design.fs * sum(start.delays.values())
        self.samples = self.window + math.ceil(min(waiting, _MOST_SAMPLES))
        self._bins = np.rint(design.excited * self.window / design.samples).astype(int)
        self.inputs = len(model.channels.inputs)
        self._has_delayed_jumps = model.sampled_data and any(start.delays.values())
        self._references: dict[int, list[Real]] = {}
        self._records: dict[Grid, Real] = {}
        self._spectra: dict[tuple[Grid, int], Complex] = {}
        self._survival: dict[Grid, int] = {}

    def survival(self, grid: Grid) -> int:
        """Return the samples that are simulated before a signal leaves every plausible range."""
        if grid not in self._survival:
            lost = out_of_range(self.at_samples(grid), self.experiment.scale).any(axis=0)
            self._survival[grid] = int(lost.argmax()) if lost.any() else self.samples
        return self._survival[grid]

    def survives(self, grid: Grid) -> bool:
        """Say whether the whole trial stays in range."""
        return self.survival(grid) == self.samples

    def is_stiff(self, grid: Grid) -> bool:
        """Say whether the trial fails on `grid` in the presence of a fast, stable mode."""
        failure = find_failure(self._stepper(grid), self.experiment, self.samples)
        return failure is not None and failure.too_fast and not failure.fast_growth

    @property
    def is_noisy(self) -> bool:
        """Whether there is any process or measurement noise."""
        names = ["nu", "ny", *self._model.noises]
        return any(self.experiment.parameters[f"sigma_{name}"] for name in names)

    def _stepper(self, grid: Grid) -> Stepper:
        experiment = self.experiment
        return Stepper(self._model, experiment.parameters, experiment.excitation.fs, grid)

    def run(self, grid: Grid, rate: int, gain: float = 1.0) -> Real:
        """Return the signals at `rate` values per sample: (channels, lanes, values)."""
        stepper, experiment = self._stepper(grid), self.experiment
        if grid.reference_rate not in self._references:
            self._references[grid.reference_rate] = references_of(experiment, grid.reference_rate)
        noises, centre = noises_of(stepper, experiment), experiment.parameters["r_dc"]
        lanes = 2 if noises else 1
        references = [
            np.repeat(r if gain == 1 else centre + gain * (r - centre), lanes, axis=0)
            for r in self._references[grid.reference_rate]
        ]
        run = empty_run(stepper, lanes, self.samples * rate)
        steps = self.samples * grid.oversample
        examined = {steps * eighth // 8 for eighth in range(8)} if grid.implicit else set()
        distrusted_from = [steps]

        # An implicit step flattens every fast mode, so it would pass off an unstable one as stable.
        def examine(work: Real, done: int, rows: int) -> None:
            if any(done <= step < done + rows for step in examined):
                growing = grows_within_a_step(modes_at(stepper, work, np.arange(rows)))
                if growing.any():
                    distrusted_from.append(done + rows * int(growing.argmax()) // len(growing))

        observer = examine if examined else None
        run_lanes(stepper, Drive(references, noises), self.samples, run, 0, rate, observer)
        run.signals[..., min(distrusted_from) * rate // grid.oversample :] = np.nan
        return run.signals

    def record(self, grid: Grid) -> Real:
        """Record at twice the grid's rate where the step allows, to see what that rate folds."""
        if grid not in self._records:
            doubled = grid.band_limited and grid.oversample > grid.record_rate
            self._records[grid] = self.run(grid, grid.record_rate * (2 if doubled else 1))
        return self._records[grid]

    def at_samples(self, grid: Grid) -> Real:
        """Return the signals with their noise, unfiltered, at the sampling instants."""
        signals = self.record(grid)[:, 0]
        return signals[:, :: signals.shape[1] // self.samples]

    def spectrum(self, grid: Grid, rate: int) -> Complex:
        """Return `spectrum_of` the signals without their noise."""
        if (grid, rate) not in self._spectra:
            self._spectra[grid, rate] = self.spectrum_of(self.record(grid)[:, -1], rate)
        return self._spectra[grid, rate]

    def truer_spectrum(self, grid: Grid) -> Complex:
        """Return the spectrum by which `grid` is judged: stepped and recorded twice as finely."""
        finer = grid.finer()
        if not grid.band_limited:
            return self.spectrum(finer, 1)
        # Delayed jumps fall between the recorded values, and two grids may then err alike.
        if self._has_delayed_jumps and self.survives(finer.finer()):
            return self.spectrum(finer.finer(), 2 * finer.record_rate)
        return self.spectrum(finer, 2 * grid.record_rate)

    def spectrum_of(self, signals: Real, rate: int) -> Complex:
        """Return the windowed spectrum below fs/2, as acquired from `rate` values per sample."""
        signals = signals[:, :: signals.shape[1] // self.samples // rate][:, -self.window * rate :]
        with np.errstate(all="ignore"):
            if self._model.sampled_data:
                signals = weigh_for_jumps(signals - signals[:, -1:], rate)
            return np.fft.rfft(windowed(signals), norm="forward")[:, : self.window // 2 + 1]

    def around_lines(self, spectra: Complex | Real) -> Real:
        """Return the power near each excited line."""
        box = np.ones(2 * NEIGHBOURS + 1)
        power = np.apply_along_axis(np.convolve, -1, np.abs(spectra) ** 2, box, "same")
        return power[..., self._bins]

    def rounding(self, grid: Grid) -> Real:
        """Return the size of a line below which rounding could pass for an error of 0.1 %."""
        return 100 * ROUNDING * np.abs(self.at_samples(grid)).max(axis=1, keepdims=True) + 1e-150


def first_experiment(realisations: Realisations) -> Realisations:
    """Return one period of seed 0, which speaks for the point whatever the batch or `settle`."""
    first = np.zeros(1, np.int64)
    return Realisations(
        _one_period(realisations.excitation),
        realisations.parameters,
        realisations.streams,
        first,
        first,
        inputs=realisations.inputs,
    )


_one_period = functools.lru_cache(maxsize=64)(functools.partial(replace, settle=0, periods=1))


@functools.lru_cache(maxsize=8)
def kaiser(length: int) -> Real:
    """Return the window, which covers the same span of time at every rate."""
    return np.kaiser(length + 1, _WINDOW_SHAPE)[:-1]


def windowed(signals: Real) -> Real:
    """Remove the mean of each row, and taper it."""
    window = kaiser(signals.shape[1])
    return (signals - (signals * window).sum(axis=1, keepdims=True) / window.sum()) * window
