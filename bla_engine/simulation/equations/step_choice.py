"""Choose the step and the integrator for one point, and say what no choice can cure."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from bla_engine.errors import Caveat, InputError
from bla_engine.simulation.equations.delays import split_delay
from bla_engine.simulation.equations.grid import ENOUGH_RECORD_RATE, Grid
from bla_engine.simulation.equations.step_check import (
    error_over_scatter,
    folded_share,
    line_error,
    unseen_share,
    waveform_error,
)
from bla_engine.simulation.equations.stepper import MAX_DELAY_STEPS, kernel_of
from bla_engine.simulation.equations.trial import Trial, first_experiment
from bla_engine.simulation.realisations import Realisations
from bla_engine.systems.catalogue import DEFAULT_OVERSAMPLE
from bla_engine.systems.equations.interaction import loop_is_linear
from bla_engine.systems.equations.start import start_of
from bla_engine.systems.equations.system import EquationSystem

TOLERANCE = 1e-3
# On random plants, the worst line's true error is typically 1.1 times the trial's. It is rarely
# over 1.4 times, but reaches twice with delays or stiffness, where the error falls unevenly.
_LINE_TOLERANCE, _UNEVEN_LINE_TOLERANCE = 0.7 * TOLERANCE, 0.35 * TOLERANCE
# Halving the step divides the error of smooth equations by 16, and that at a kink by 4 at most.
_SMOOTH_GAIN = 6
# Beyond three halvings, the implicit method on the first grid is cheaper than the explicit one.
_HALVINGS_BEFORE_IMPLICIT = 3
_MAX_IMPLICIT_LINES = 8000  # of generated code; longer kernels take minutes to compile
# Of one realisation's scatter. A bias this large equals the standard error of 10,000 seeds.
_SHARE_OF_SCATTER = 0.01
_HALVINGS_FOR_NOISE = 3
_GAIN_AT_JUMPS = 2.5  # an error that only halves with the step is not worth chasing
_REMEMBERED_POINTS = 256

STEP_TOO_COARSE = (
    "The integration step of `oversample` = {} is too coarse for this system. Remove `oversample` "
    "to have the step chosen."
)


class Choice(NamedTuple):
    """How a point is simulated."""

    grid: Grid
    caveats: Caveat = Caveat(0)
    note: str = ""
    hopeless: bool = False  # seed 0 diverges on every grid


# The search for a point's settling time asks again with each new length of record.
_remembered: dict[tuple[object, ...], Choice] = {}


def choose_step(system: EquationSystem, realisations: Realisations) -> Choice:
    """Return the same choice for every batch of one point."""
    experiment = first_experiment(realisations)
    stream = experiment.noise_states("r").tobytes()  # stands for the root seed
    key = (system.model, system.hold, system.oversample, system.fixed_step, system.refines_to_noise)
    point = (*key, experiment.excitation, stream, *experiment.parameters.items())
    choice = _remembered.get(point) or _Search(system, experiment).choose()
    if len(_remembered) >= _REMEMBERED_POINTS:
        _remembered.clear()
    _remembered[point] = choice
    return choice


def usable(system: EquationSystem, realisations: Realisations, grids: list[Grid]) -> list[Grid]:
    """Keep the grids that suit the delays: short ones in a loop, and long ones in memory."""
    delays, fs = start_of(system.model, realisations.parameters).delays, realisations.excitation.fs
    coarsest = max(system.oversample, DEFAULT_OVERSAMPLE)

    def suits(grid: Grid) -> bool:
        steps = {name: split_delay(tau * fs * grid.oversample)[0] for name, tau in delays.items()}
        return all(
            (count > 0 or name not in system.model.never_instant)
            and (2 * count <= MAX_DELAY_STEPS or grid.oversample <= coarsest)
            for name, count in steps.items()
        )

    return list(filter(suits, grids))


class _Search:
    def __init__(self, system: EquationSystem, experiment: Realisations) -> None:
        self._system, self._trial = system, Trial(system.model, experiment)
        self._has_delays = bool(start_of(system.model, experiment.parameters).delays)
        self._parameters = experiment.parameters
        self._linear = loop_is_linear(system.model, experiment.parameters)
        period = experiment.excitation.samples
        self._given = Grid.of(system, system.oversample, period)
        first = Grid.of(system, DEFAULT_OVERSAMPLE, period) if system.fixed_step else self._given
        self._explicit = usable(system, experiment, first.refinements())
        self._implicit = usable(system, experiment, replace(first, implicit=True).refinements())
        if not self._explicit or (
            system.fixed_step and not usable(system, experiment, [self._given])
        ):
            fix = "Remove `oversample`" if self._explicit else "Raise `fs`"
            raise InputError(
                "A delay in a loop without a state is shorter than the integration step. "
                f"{fix}, or put a state in that loop."
            )

    def choose(self) -> Choice:
        choice = self._judge_given() if self._system.fixed_step else self._search()
        grid = choice.grid
        if not (self._comparable(grid) and self._moves_unseen(grid)):
            return choice
        note = (
            'With hold = "zoh", the input moves between samples by '
            f"{_percent(unseen_share(self._trial, grid))} of its size, so G is neither the "
            "step-invariant transform nor G(jω)."
        )
        return Choice(grid, choice.caveats | Caveat.ALIASING, f"{note} {choice.note}".strip())

    def _judge_given(self) -> Choice:
        grid = self._given
        if self._comparable(grid) and (self._is_accurate(grid) or self._moves_unseen(grid)):
            return Choice(grid)
        best = self._search()
        if best.hopeless and not self._trial.survives(grid):
            return best  # only the cause is of interest, and the given step could hide it
        if best.caveats:
            return best._replace(grid=grid)
        return Choice(grid, Caveat.COARSE_STEP, STEP_TOO_COARSE.format(grid.oversample))

    def _search(self) -> Choice:
        tried, compared = [], []
        for grid in self._candidates():
            tried.append(grid)
            if not self._comparable(grid):
                continue
            compared.append(grid)
            if not self._folds(grid):
                if self._is_fine_enough(grid):
                    return Choice(self._below_the_noise(grid))
                if len(compared) > _HALVINGS_BEFORE_IMPLICIT and self._moves_unseen(grid):
                    return Choice(compared[0], Caveat.ALIASING)  # which no step would cure
            elif grid.record_rate >= ENOUGH_RECORD_RATE:
                note = (
                    "The input jumps between samples, and even behind the anti-alias filter "
                    f"{_percent(folded_share(self._trial, grid))} of it folds onto the band."
                )
                return Choice(compared[0], Caveat.ALIASING, note)
        if not compared:
            return Choice(self._longest_surviving(tried), hopeless=True)
        grid = compared[-1]
        error = waveform_error(self._trial, grid, TOLERANCE)[0]
        error = max(error, line_error(self._trial, grid)) if self._linear else error
        if error <= TOLERANCE:
            return Choice(grid)
        fix = "Smooth any jump in the equations, as with tanh(v/0.001) for sign(v), or raise `fs`."
        if self._linear and self._system.model.sampled_data and grid.band_limited:
            fix = 'A signal jumps too sharply for the anti-alias filter: use hold = "zoh".'
        note = f"Even {grid.oversample} steps per sample leave an error of {_percent(error)}. {fix}"
        return Choice(grid, Caveat.COARSE_STEP, note)

    def _candidates(self) -> Iterator[Grid]:
        """Yield grids from cheap to dear, without compiling a kernel that cannot help."""
        trial, split = self._trial, _HALVINGS_BEFORE_IMPLICIT + 1
        cheap, dear = self._explicit[:split], self._explicit[split:]
        if trial.survives(cheap[0]) or trial.survives(cheap[-1]):
            yield from self._explicit
            return
        yield from dict.fromkeys([cheap[0], cheap[-1]])
        if trial.is_stiff(cheap[-1]):
            source = kernel_of(self._system.model, True).program.source
            yield from self._implicit if source.count("\n") <= _MAX_IMPLICIT_LINES else ()
        # A linear system that lasts equally long on two grids is unstable on all.
        coarse, fine = trial.survival(cheap[0]), trial.survival(cheap[-1])
        if dear and not (self._linear and abs(fine - coarse) < 0.1 * coarse):
            yield from dear if trial.survives(dear[-1]) else dear[-1:]

    def _comparable(self, grid: Grid) -> bool:
        return self._trial.survives(grid) and self._trial.survives(grid.finer())

    def _moves_unseen(self, grid: Grid) -> bool:
        return not grid.band_limited and unseen_share(self._trial, grid) > TOLERANCE

    def _folds(self, grid: Grid) -> bool:
        return grid.band_limited and folded_share(self._trial, grid) > TOLERANCE

    def _is_accurate(self, grid: Grid) -> bool:
        """Say whether a step that the user has fixed may pass without a warning."""
        if self._folds(grid) or waveform_error(self._trial, grid, TOLERANCE)[0] > TOLERANCE:
            return False
        return not self._linear or line_error(self._trial, grid) <= TOLERANCE

    def _is_fine_enough(self, grid: Grid) -> bool:
        """Say whether to stop halving the step."""
        trial, finer = self._trial, grid.finer()
        error, chaotic = waveform_error(trial, grid, TOLERANCE)
        if error > TOLERANCE:
            return False
        at_lines = line_error(trial, grid)
        allowed = _UNEVEN_LINE_TOLERANCE if self._has_delays or grid.implicit else _LINE_TOLERANCE
        if self._linear or at_lines <= allowed:
            return at_lines <= allowed
        # Kinks and chaos spread an error over all lines, but far more distortion along with it.
        smooth = not chaotic and self._comparable(finer)
        return not (smooth and line_error(trial, finer) * _SMOOTH_GAIN < at_lines)

    def _below_the_noise(self, grid: Grid) -> Grid:
        """Halve the step until its error could not show in G beside the error bars."""
        system, trial = self._system, self._trial
        if not (system.refines_to_noise and trial.is_noisy):
            return grid
        outputs = range(len(system.outputs))
        distorts = not any(system.plant_is_linear(self._parameters, i) for i in outputs)
        grids = self._implicit if grid.implicit else self._explicit
        error = error_over_scatter(trial, grid, distorts)
        for finer in grids[grids.index(grid) + 1 :][:_HALVINGS_FOR_NOISE]:
            if error <= _SHARE_OF_SCATTER or not self._comparable(finer):
                break
            before, error = error, error_over_scatter(trial, finer, distorts)
            if error * _GAIN_AT_JUMPS > before:
                break
            grid = finer
        return grid

    def _longest_surviving(self, tried: list[Grid]) -> Grid:
        """Return the cheapest grid on which the system, and not the step, ends the trial."""
        failed = [grid.finer() if self._trial.survives(grid) else grid for grid in tried]
        longest = max(map(self._trial.survival, failed))
        enough = [grid for grid in failed if self._trial.survival(grid) >= 0.9 * longest]
        return enough[0] if longest else failed[-1]


def _percent(share: float) -> str:
    return f"{100 * share:.2g} %" if share < 0.995 else "100 % or more"
