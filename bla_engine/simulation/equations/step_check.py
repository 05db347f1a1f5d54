"""Measure what a grid gets wrong, by simulating one experiment on it and with half its step."""

import functools
import math
from dataclasses import replace

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.simulation.divergence import ROUNDING, out_of_range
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
from bla_engine.systems.equations.model import Model
from bla_engine.systems.equations.start import start_of

_FEWEST_SAMPLES, _MOST_SAMPLES = 512, 2**15
_NUDGE, _MAX_AMPLIFICATION = 1e-9, 100
# This Kaiser window leaks less than _WEAKEST_LINE, so the start-up cannot hide a stop band.
_WINDOW_SHAPE, _WEAKEST_LINE = 24.0, 1e-9
_NEIGHBOURS = 4  # bins on either side of a line, over which the window spreads it
_MOST_LINES = 0.9


class Trial:
    """One experiment on any grid. A second lane repeats it without noise, for the spectra."""

    def __init__(self, model: Model, experiment: Realisations) -> None:
        self._model, self._experiment = model, experiment
        design, start = experiment.excitation, start_of(model, experiment.parameters)
        periods = math.ceil(_FEWEST_SAMPLES / design.samples)
        self._window = min(periods * design.samples, _MOST_SAMPLES)
        waiting = sum(start.lags.values()) + design.fs * sum(start.delays.values())
        self.samples = self._window + math.ceil(min(waiting, _MOST_SAMPLES))
        self._bins = np.rint(design.excited * self._window / design.samples).astype(int)
        self._inputs = len(model.channels.inputs)
        self._has_delayed_jumps = model.sampled_data and any(start.delays.values())
        self._references: dict[int, list[Real]] = {}
        self._records: dict[Grid, Real] = {}
        self._spectra: dict[tuple[Grid, int], Complex] = {}
        self._survival: dict[Grid, int] = {}

    def survival(self, grid: Grid) -> int:
        """Return the samples that are simulated before a signal leaves every plausible range."""
        if grid not in self._survival:
            lost = out_of_range(self._at_samples(grid), self._experiment.scale).any(axis=0)
            self._survival[grid] = int(lost.argmax()) if lost.any() else self.samples
        return self._survival[grid]

    def survives(self, grid: Grid) -> bool:
        """Say whether the whole trial stays in range."""
        return self.survival(grid) == self.samples

    def is_stiff(self, grid: Grid) -> bool:
        """Say whether the trial fails on `grid` in the presence of a fast, stable mode."""
        failure = find_failure(self._stepper(grid), self._experiment, self.samples)
        return failure is not None and failure.too_fast and not failure.fast_growth

    def waveform_error(self, grid: Grid, tolerance: float) -> tuple[float, bool]:
        """Return the rms error over the standard deviation, and whether the system is chaotic.

        A chaotic system parts ways under any step. Where the error is above `tolerance`, it is
        therefore taken only for as long as a nudge to the reference has not grown.
        """
        coarse, fine = self._at_samples(grid), self._at_samples(grid.finer())
        spread = np.maximum(fine.std(axis=1), 1e-10 * np.abs(fine).max(axis=1))[:, None] + 1e-300
        error = (coarse - fine) / spread
        if _largest_rms(error) <= tolerance:
            return _largest_rms(error), False
        nudged = self._run(grid.finer(), 1, 1 + _NUDGE)[:, 0]
        parted = ~(np.abs(nudged - fine) <= _NUDGE * _MAX_AMPLIFICATION * spread).all(axis=0)
        horizon = max(2, int(parted.argmax())) if parted.any() else self.samples
        return _largest_rms(error[:, :horizon]), bool(parted.any())

    def line_error(self, grid: Grid) -> float:
        """Return the largest relative error of an output over an input, at the excited lines."""
        coarse, fine = self._spectrum(grid, _acquired_rate(grid)), self._truer_spectrum(grid)
        power = self._around_lines(fine)
        floor = _WEAKEST_LINE**2 * power.max(axis=1, keepdims=True) + self._rounding(grid) ** 2
        error = np.sqrt(self._around_lines(coarse - fine) / (power + floor))
        return _or_zero(error[: self._inputs].max(axis=0) + error[self._inputs :].max(axis=0))

    @property
    def is_noisy(self) -> bool:
        """Whether there is any process or measurement noise."""
        names = ["nu", "ny", *self._model.noises]
        return any(self._experiment.parameters[f"sigma_{name}"] for name in names)

    def error_over_scatter(self, grid: Grid, distorts: bool) -> float:
        """Return the step's error in Y/U over one realisation's scatter, at all but a few lines.

        The scatter is that of the noise, and if the plant `distorts`, what halving r changes.
        """
        rate, inputs = _acquired_rate(grid), self._inputs
        quiet, parameters = self._spectrum(grid, rate), self._experiment.parameters
        U, Y = quiet[:inputs], quiet[inputs:, None]

        def effect(change: Complex) -> Real:
            """The power of a change of Y/U, times |U|⁴, for each output and input."""
            return self._around_lines(change[inputs:, None] * U - Y * change[:inputs])

        scatter = effect(self._spectrum_of(self._record(grid)[:, 0], rate) - quiet)
        measured = np.hypot(parameters["sigma_ny"] * abs(U), parameters["sigma_nu"] * abs(Y))
        scatter += self._around_lines(measured) * np.mean(_window(self._window) ** 2) / self._window
        if distorts:
            scatter += effect(
                quiet - 2 * self._spectrum_of(self._run(grid, rate, 0.5)[:, -1], rate)
            )
        error = effect(quiet - self._truer_spectrum(grid))
        with np.errstate(all="ignore"):
            return _or_zero(np.quantile(np.sqrt(error / scatter), _MOST_LINES, axis=-1))

    def folded_share(self, grid: Grid) -> float:
        """Return the rms part of an input that is folded onto the band, even behind the filter."""
        finer, rate = grid.finer(), grid.record_rate
        seen, true = (self._spectrum(finer, r)[: self._inputs] for r in (rate, 2 * rate))
        size = np.linalg.norm(true, axis=1) + self._rounding(finer)[: self._inputs, 0]
        return _or_zero(np.linalg.norm(seen - true, axis=1) / size)

    def unseen_share(self, grid: Grid) -> float:
        """Return how far an input is from being either held or band-limited, as an rms part."""
        inputs = self._record(grid.finer())[: self._inputs, -1]
        rate = inputs.shape[1] // self.samples
        inputs = inputs[:, -self._window * rate :]
        window = _window(self._window * rate)
        with np.errstate(all="ignore"):
            movement = (inputs - np.repeat(inputs[:, ::rate], rate, axis=1)) * window
            if not movement.any():
                return 0.0
            varying = _windowed(inputs)
            spectrum = np.abs(np.fft.rfft(varying))
            above = np.linalg.norm(spectrum[:, self._window // 2 + _NEIGHBOURS :], axis=1)
            from_held = np.linalg.norm(movement, axis=1) / np.linalg.norm(varying, axis=1)
            return _or_zero(np.minimum(from_held, above / np.linalg.norm(spectrum, axis=1)))

    def _stepper(self, grid: Grid) -> Stepper:
        experiment = self._experiment
        return Stepper(self._model, experiment.parameters, experiment.excitation.fs, grid)

    def _run(self, grid: Grid, rate: int, gain: float = 1.0) -> Real:
        """Return the signals at `rate` values per sample: (channels, lanes, values)."""
        stepper, experiment = self._stepper(grid), self._experiment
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

    def _record(self, grid: Grid) -> Real:
        """Record at twice the grid's rate where the step allows, to see what that rate folds."""
        if grid not in self._records:
            doubled = grid.band_limited and grid.oversample > grid.record_rate
            self._records[grid] = self._run(grid, grid.record_rate * (2 if doubled else 1))
        return self._records[grid]

    def _at_samples(self, grid: Grid) -> Real:
        signals = self._record(grid)[:, 0]
        return signals[:, :: signals.shape[1] // self.samples]

    def _spectrum(self, grid: Grid, rate: int) -> Complex:
        if (grid, rate) not in self._spectra:
            self._spectra[grid, rate] = self._spectrum_of(self._record(grid)[:, -1], rate)
        return self._spectra[grid, rate]

    def _truer_spectrum(self, grid: Grid) -> Complex:
        """Return the spectrum by which `grid` is judged: stepped and recorded twice as finely."""
        finer = grid.finer()
        if not grid.band_limited:
            return self._spectrum(finer, 1)
        # Delayed jumps fall between the recorded values, and two grids may then err alike.
        if self._has_delayed_jumps and self.survives(finer.finer()):
            return self._spectrum(finer.finer(), 2 * finer.record_rate)
        return self._spectrum(finer, 2 * grid.record_rate)

    def _spectrum_of(self, signals: Real, rate: int) -> Complex:
        """Return the windowed spectrum below fs/2, as acquired from `rate` values per sample."""
        signals = signals[:, :: signals.shape[1] // self.samples // rate][:, -self._window * rate :]
        with np.errstate(all="ignore"):
            if self._model.sampled_data:
                signals = weigh_for_jumps(signals - signals[:, -1:], rate)
            return np.fft.rfft(_windowed(signals), norm="forward")[:, : self._window // 2 + 1]

    def _around_lines(self, spectra: Complex | Real) -> Real:
        """Return the power near each excited line."""
        box = np.ones(2 * _NEIGHBOURS + 1)
        return np.apply_along_axis(np.convolve, -1, np.abs(spectra) ** 2, box, "same")[
            ..., self._bins
        ]

    def _rounding(self, grid: Grid) -> Real:
        """Return the size of a line below which rounding could pass for an error of 0.1 %."""
        return 100 * ROUNDING * np.abs(self._at_samples(grid)).max(axis=1, keepdims=True) + 1e-150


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
def _window(length: int) -> Real:
    """Cover the same span of time at every rate."""
    return np.kaiser(length + 1, _WINDOW_SHAPE)[:-1]


def _acquired_rate(grid: Grid) -> int:
    return grid.record_rate if grid.band_limited else 1


def _windowed(signals: Real) -> Real:
    window = _window(signals.shape[1])
    return (signals - (signals * window).sum(axis=1, keepdims=True) / window.sum()) * window


def _largest_rms(errors: Real) -> float:
    return float(np.sqrt(np.mean(errors**2, axis=1)).max())


def _or_zero(shares: Real) -> float:
    """A system may fail without its noise, or stand still. The spectra then say nothing."""
    return float(np.nan_to_num(shares, nan=0.0, posinf=0.0).max())
