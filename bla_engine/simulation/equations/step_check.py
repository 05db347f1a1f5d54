"""Measure what a grid gets wrong, by comparing a trial on it with one on a finer grid."""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.simulation.equations.grid import Grid
from bla_engine.simulation.equations.trial import NEIGHBOURS, WEAKEST_LINE, Trial, kaiser, windowed

_NUDGE, _MAX_AMPLIFICATION = 1e-9, 100
_MOST_LINES = 0.9


def waveform_error(trial: Trial, grid: Grid, tolerance: float) -> tuple[float, bool]:
    """Return the rms error over the standard deviation, and whether the system is chaotic.

    A chaotic system parts ways under any step. Where the error is above `tolerance`, it is
    therefore taken only for as long as a nudge to the reference has not grown.
    """
    coarse, fine = trial.at_samples(grid), trial.at_samples(grid.finer())
    spread = np.maximum(fine.std(axis=1), 1e-10 * np.abs(fine).max(axis=1))[:, None] + 1e-300
    error = (coarse - fine) / spread
    if _largest_rms(error) <= tolerance:
        return _largest_rms(error), False
    nudged = trial.run(grid.finer(), 1, 1 + _NUDGE)[:, 0]
    parted = ~(np.abs(nudged - fine) <= _NUDGE * _MAX_AMPLIFICATION * spread).all(axis=0)
    horizon = max(2, int(parted.argmax())) if parted.any() else trial.samples
    return _largest_rms(error[:, :horizon]), bool(parted.any())


def line_error(trial: Trial, grid: Grid) -> float:
    """Return the largest relative error of an output over an input, at the excited lines."""
    coarse, fine = trial.spectrum(grid, grid.acquired_rate), trial.truer_spectrum(grid)
    power = trial.around_lines(fine)
    floor = WEAKEST_LINE**2 * power.max(axis=1, keepdims=True) + trial.rounding(grid) ** 2
    error = np.sqrt(trial.around_lines(coarse - fine) / (power + floor))
    return _or_zero(error[: trial.inputs].max(axis=0) + error[trial.inputs :].max(axis=0))


def error_over_scatter(trial: Trial, grid: Grid, distorts: bool) -> float:
    """Return the step's error in Y/U over one realisation's scatter, at all but a few lines.

    The scatter is that of the noise, and if the plant `distorts`, what halving r changes.
    """
    rate, inputs = grid.acquired_rate, trial.inputs
    quiet, parameters = trial.spectrum(grid, rate), trial.experiment.parameters
    U, Y = quiet[:inputs], quiet[inputs:, None]

    def effect(change: Complex) -> Real:
        """The power of a change of Y/U, times |U|⁴, for each output and input."""
        return trial.around_lines(change[inputs:, None] * U - Y * change[:inputs])

    scatter = effect(trial.spectrum_of(trial.record(grid)[:, 0], rate) - quiet)
    measured = np.hypot(parameters["sigma_ny"] * abs(U), parameters["sigma_nu"] * abs(Y))
    scatter += trial.around_lines(measured) * np.mean(kaiser(trial.window) ** 2) / trial.window
    if distorts:
        scatter += effect(quiet - 2 * trial.spectrum_of(trial.run(grid, rate, 0.5)[:, -1], rate))
    error = effect(quiet - trial.truer_spectrum(grid))
    with np.errstate(all="ignore"):
        return _or_zero(np.quantile(np.sqrt(error / scatter), _MOST_LINES, axis=-1))


def folded_share(trial: Trial, grid: Grid) -> float:
    """Return the rms part of an input that is folded onto the band, even behind the filter."""
    finer, rate = grid.finer(), grid.record_rate
    seen, true = (trial.spectrum(finer, r)[: trial.inputs] for r in (rate, 2 * rate))
    size = np.linalg.norm(true, axis=1) + trial.rounding(finer)[: trial.inputs, 0]
    return _or_zero(np.linalg.norm(seen - true, axis=1) / size)


def unseen_share(trial: Trial, grid: Grid) -> float:
    """Return how far an input is from being either held or band-limited, as an rms part."""
    inputs = trial.record(grid.finer())[: trial.inputs, -1]
    rate = inputs.shape[1] // trial.samples
    inputs = inputs[:, -trial.window * rate :]
    window = kaiser(trial.window * rate)
    with np.errstate(all="ignore"):
        movement = (inputs - np.repeat(inputs[:, ::rate], rate, axis=1)) * window
        if not movement.any():
            return 0.0
        varying = windowed(inputs)
        spectrum = np.abs(np.fft.rfft(varying))
        above = np.linalg.norm(spectrum[:, trial.window // 2 + NEIGHBOURS :], axis=1)
        from_held = np.linalg.norm(movement, axis=1) / np.linalg.norm(varying, axis=1)
        return _or_zero(np.minimum(from_held, above / np.linalg.norm(spectrum, axis=1)))


def _largest_rms(errors: Real) -> float:
    return float(np.sqrt(np.mean(errors**2, axis=1)).max())


def _or_zero(shares: Real) -> float:
    """A system may fail without its noise, or stand still. The spectra then say nothing."""
    return float(np.nan_to_num(shares, nan=0.0, posinf=0.0).max())
