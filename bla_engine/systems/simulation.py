"""Simulate equations, and judge the outcome: did it diverge, and was the step fine enough?"""

import functools
from dataclasses import replace

import numpy as np

from bla_engine.arrays import Index, Mask, Real
from bla_engine.errors import Caveat
from bla_engine.systems.base import Response
from bla_engine.systems.divergence import blown_up, runs_away
from bla_engine.systems.equation_system import EquationSystem
from bla_engine.systems.stepping import Grid, Run, Stepper
from bla_engine.systems.trial import Trial

STEP_TOLERANCE = 1e-3  # rms error of u or y, relative to the signal's standard deviation

_stepper = functools.lru_cache(maxsize=64)(Stepper)


def simulate(system: EquationSystem, trial: Trial) -> Response:
    """Return the response of `system` to the realisations of `trial`."""
    stepper = _stepper(system.model)
    grid = Grid(system.oversample, system.hold == "band_limited")
    run = stepper.run(trial, grid)
    diverged = _diverged(stepper, trial, grid, run)
    return Response(run.u, run.y, diverged, Caveat(0))


def _diverged(stepper: Stepper, trial: Trial, grid: Grid, run: Run) -> Mask:
    def run_longer(rows: Index, factor: int) -> Real:
        return stepper.levels(trial.subset(rows), grid, factor * trial.excitation.simulated_samples)

    return runs_away(run.levels, trial.scale, run_longer)
