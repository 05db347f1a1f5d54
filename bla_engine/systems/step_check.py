"""Find out whether the integration step is too coarse, by simulating again with a finer one."""

from dataclasses import replace

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.systems.divergence import blown_up, out_of_range
from bla_engine.systems.stepping import Grid, Stepper
from bla_engine.systems.trial import Trial

TOLERANCE = 1e-3  # rms error of u or y, relative to its standard deviation

_NUDGE, _MAX_AMPLIFICATION = 1e-9, 100
_MAX_REFINEMENT = 1024


def is_too_coarse(stepper: Stepper, trial: Trial, grid: Grid, diverged: Mask) -> bool:
    """Say whether the step makes these realisations inaccurate, or makes them blow up."""
    if "inaccurate" not in trial.memo:
        # Seed 0 speaks for the point, so that the answer does not depend on the batch.
        first = np.zeros(1, np.int64)
        probe = replace(trial, seeds=first, reference_seeds=first)
        trial.memo["inaccurate"] = _is_inaccurate(stepper, probe, grid)
    if trial.memo["inaccurate"] or not diverged.any():
        return trial.memo["inaccurate"]
    return _finer_step_cures(stepper, trial.subset(np.flatnonzero(diverged)[:1]), grid)


def _is_inaccurate(stepper: Stepper, trial: Trial, grid: Grid) -> bool:
    samples = trial.excitation.samples
    half_step = Grid(2 * grid.oversample, grid.reference_rate * (2 if grid.band_limited else 1))
    coarse = stepper.sample(trial, grid, samples)
    if out_of_range(coarse, trial.scale).any():
        return _finer_step_cures(stepper, trial, grid)
    fine = stepper.sample(trial, half_step, samples)
    if out_of_range(fine, trial.scale).any():
        return True
    spread = np.maximum(fine.std(axis=1), 1e-10 * np.abs(fine).max(axis=1))[:, None]
    if not _differ(coarse, fine, spread):
        return False
    # A chaotic system parts ways under any step. Judge it only until a nudge, too, has grown.
    nudged = trial.parameters | {"sigma_r": trial.parameters["sigma_r"] * (1 + _NUDGE)}
    drift = np.abs(stepper.sample(replace(trial, parameters=nudged), half_step, samples) - fine)
    horizon = max(2, _first(drift > _NUDGE * _MAX_AMPLIFICATION * spread))
    return _differ(coarse[:, :horizon], fine[:, :horizon], spread)


def _differ(coarse: Real, fine: Real, spread: Real) -> bool:
    error = np.sqrt(np.mean((coarse - fine) ** 2, axis=1, keepdims=True))
    return bool(np.any(error > TOLERANCE * spread))


def _finer_step_cures(stepper: Stepper, trial: Trial, grid: Grid) -> bool:
    """The sooner it blew up, the shorter the stretch to repeat, and the finer it can be."""
    total = trial.excitation.simulated_samples
    survived = _first(out_of_range(stepper.sample(trial, grid, total), trial.scale))
    if survived == total:
        finer = replace(grid, oversample=4 * grid.oversample)
        return not stepper.diverged(trial, finer, stepper.levels(trial, finer, total))[0]
    stretch = 2 * survived + 16
    factor = min(4 * max(1, 4 * total // stretch), _MAX_REFINEMENT)
    finer = replace(grid, oversample=factor * grid.oversample)
    return not blown_up(stepper.levels(trial, finer, stretch), trial.scale)[0]


def _first(found: Mask) -> int:
    """Return the first column with a hit, or the number of columns."""
    return int(np.nonzero(found)[1].min(initial=found.shape[1]))
