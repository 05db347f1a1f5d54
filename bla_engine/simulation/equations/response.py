"""The response of a system of equations, with all that a user should know about it."""

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.errors import Caveat
from bla_engine.simulation.equations.causes import explain
from bla_engine.simulation.equations.grid import Grid
from bla_engine.simulation.equations.step_choice import (
    STEP_TOO_COARSE,
    Choice,
    choose_step,
    usable,
)
from bla_engine.simulation.equations.stepper import Stepper
from bla_engine.simulation.equations.stepping import Run, find_diverged, simulate
from bla_engine.simulation.realisations import Realisations
from bla_engine.systems.base import Response
from bla_engine.systems.divergence import ROUNDING, blown_up, constant_rows
from bla_engine.systems.equations.system import EquationSystem

# A seed that blows up where seed 0 did not may only be driven harder. It is tried again after
# these many halvings of the step.
_RETRIES = (2, 5)
_DISCRETE = Choice(Grid())


def respond(system: EquationSystem, realisations: Realisations) -> Response:
    """Simulate every row. A row's result does not depend on the rows beside it."""
    memo = realisations.memo
    if "step" not in memo:
        memo["step"] = choose_step(system, realisations) if system.model.continuous else _DISCRETE
    choice: Choice = memo["step"]
    caveats, note = choice.caveats, choice.note
    stepper, run, diverged = _attempt(system, realisations, choice.grid)
    if diverged.any():
        cured = False
        if system.model.continuous and not choice.hopeless:
            stepper, cured = _retry(system, realisations, stepper, run, diverged)
        if cured or (system.fixed_step and caveats & Caveat.COARSE_STEP):
            caveats |= Caveat.COARSE_STEP
            note = STEP_TOO_COARSE.format(system.oversample)
        elif diverged.any():
            if "cause" not in memo:
                row = np.flatnonzero(diverged)[:1]
                memo["cause"] = explain(stepper, realisations.subset(row), run.levels[row])
            note = memo["cause"]
    elif choice.hopeless:
        caveats |= Caveat.COARSE_STEP
        note = "The integration step could not be checked, as its trial run diverged on every grid."
    u, y = run.signals[: len(system.inputs)], run.signals[len(system.inputs) :]
    if not diverged.any() and (constant := _constant_outputs(system, y)):
        caveats, note = caveats | Caveat.CONSTANT_OUTPUT, f"{constant} {note}".strip()
    if not system.multichannel:
        return Response(u[0], y[0], diverged, caveats, note)
    u, y = (np.ascontiguousarray(signals.swapaxes(0, 1)) for signals in (u, y))
    return Response(u, y, diverged, caveats, note)


def _attempt(
    system: EquationSystem, realisations: Realisations, grid: Grid
) -> tuple[Stepper, Run, Mask]:
    stepper = Stepper(system.model, realisations.parameters, realisations.excitation.fs, grid)
    run = simulate(stepper, realisations)
    return stepper, run, find_diverged(stepper, realisations, run.levels)


def _retry(
    system: EquationSystem, realisations: Realisations, stepper: Stepper, run: Run, diverged: Mask
) -> tuple[Stepper, bool]:
    """Replace the rows that blew up by finer runs, or with a fixed step only try one of them.

    Returns the last stepper, and whether a fixed step is to blame.
    """
    finer = usable(system, realisations, stepper.grid.refinements())[1:]
    for grid in dict.fromkeys(finer[:halvings][-1] for halvings in _RETRIES if finer):
        rows = np.flatnonzero(diverged & blown_up(run.levels, realisations.scale))
        if not len(rows):
            break
        rows = rows[:1] if system.fixed_step else rows
        stepper, again, failed = _attempt(system, realisations.subset(rows), grid)
        if not system.fixed_step:
            run.signals[:, rows], run.levels[rows], diverged[rows] = *again, failed
        elif not failed[0]:
            return stepper, True
    return stepper, False


def _constant_outputs(system: EquationSystem, outputs: Real) -> str:
    sentences = []
    for name, signals in zip(system.outputs, outputs, strict=True):
        first, second = signals[0, :2].tolist()  # almost every output is seen to move by these
        if abs(first - second) <= ROUNDING * abs(first) and constant_rows(signals).all():
            sentences.append(f"The output {name} stays at {first + 0.0:.6g}.")
    return " ".join(sentences)
