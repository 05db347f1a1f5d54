"""Find out whether the integration step is too coarse, by simulating again with a finer one."""

from dataclasses import replace

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.simulation.divergence import blown_up, out_of_range
from bla_engine.simulation.realisations import Realisations
from bla_engine.simulation.stepping import Grid, Stepper

TOLERANCE = 1e-3  # rms error of u or y, relative to its standard deviation

_NUDGE, _MAX_AMPLIFICATION = 1e-9, 100
_MAX_REFINEMENT = 1024


def is_too_coarse(stepper: Stepper, realisations: Realisations, grid: Grid, diverged: Mask) -> bool:
    """Say whether the step makes these realisations inaccurate, or makes them blow up."""
    if "inaccurate" not in realisations.memo:
        # Seed 0 speaks for the point, so that the answer does not depend on the batch.
        first = np.zeros(1, np.int64)
        probe = replace(realisations, seeds=first, reference_seeds=first)
        realisations.memo["inaccurate"] = _is_inaccurate(stepper, probe, grid)
    if realisations.memo["inaccurate"] or not diverged.any():
        return realisations.memo["inaccurate"]
    return _finer_step_cures(stepper, realisations.subset(np.flatnonzero(diverged)[:1]), grid)


def _is_inaccurate(stepper: Stepper, realisations: Realisations, grid: Grid) -> bool:
    samples = realisations.excitation.samples
    half_step = Grid(2 * grid.oversample, grid.reference_rate * (2 if grid.band_limited else 1))
    coarse = stepper.sample(realisations, grid, samples)
    if out_of_range(coarse, realisations.scale).any():
        return _finer_step_cures(stepper, realisations, grid)
    fine = stepper.sample(realisations, half_step, samples)
    if out_of_range(fine, realisations.scale).any():
        return True
    spread = np.maximum(fine.std(axis=1), 1e-10 * np.abs(fine).max(axis=1))[:, None]
    if not _differ(coarse, fine, spread):
        return False
    # A chaotic system parts ways under any step. Judge it only until a nudge, too, has grown.
    nudged = realisations.parameters | {
        "sigma_r": realisations.parameters["sigma_r"] * (1 + _NUDGE)
    }
    drift = np.abs(
        stepper.sample(replace(realisations, parameters=nudged), half_step, samples) - fine
    )
    horizon = max(2, _first(drift > _NUDGE * _MAX_AMPLIFICATION * spread))
    return _differ(coarse[:, :horizon], fine[:, :horizon], spread)


def _differ(coarse: Real, fine: Real, spread: Real) -> bool:
    error = np.sqrt(np.mean((coarse - fine) ** 2, axis=1, keepdims=True))
    return bool(np.any(error > TOLERANCE * spread))


def _finer_step_cures(stepper: Stepper, realisations: Realisations, grid: Grid) -> bool:
    """The sooner it blew up, the shorter the stretch to repeat, and the finer it can be."""
    total = realisations.excitation.simulated_samples
    survived = _first(out_of_range(stepper.sample(realisations, grid, total), realisations.scale))
    if survived == total:
        finer = replace(grid, oversample=4 * grid.oversample)
        return not stepper.diverged(
            realisations, finer, stepper.levels(realisations, finer, total)
        )[0]
    stretch = 2 * survived + 16
    factor = min(4 * max(1, 4 * total // stretch), _MAX_REFINEMENT)
    finer = replace(grid, oversample=factor * grid.oversample)
    return not blown_up(stepper.levels(realisations, finer, stretch), realisations.scale)[0]


def _first(found: Mask) -> int:
    """Return the first column with a hit, or the number of columns."""
    return int(np.nonzero(found)[1].min(initial=found.shape[1]))
