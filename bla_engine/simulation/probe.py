"""Measure what is left of a system's start after some periods, on a few extra realisations.

Process noise keeps a response from ever repeating, so comparing periods is not enough. A system
has settled when it has forgotten how it started, and when whatever still differs between its
periods is due to the noise. The realisations are the same for every task, so the answer does not
depend on how a sweep is cut up.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import summing_kernel
from bla_engine.errors import Caveat, Probed
from bla_engine.simulation.experiment import Experiment
from bla_engine.simulation.realisations import Realisations
from bla_engine.simulation.streams import States
from bla_engine.systems import System

# Leftovers are rms values, relative to the standard deviation of the signal.
# Gathered in one line of 500, this is the size of the rounding that the decisions allow for.
SETTLED = 1e-8
# A leftover that has stopped falling below this is the error of the user's solver, whose default
# tolerance is this large in scipy's solve_ivp.
SOLVER_ERROR = 1e-3
# Of a signal's largest value: thousands of roundings, which matter beside a large set-point.
_ROUNDING = 1e-12
# Noise is independent between two realisations, so the sum of their changes from period to period
# has the rms of the difference. A sum this many times larger has another cause.
_COMMON_CHANGE = 2.0
# Seeds are tried in case some settle later than others; compiled equations run them side by side.
_SEEDS_OF_SLOW_EQUATIONS = 4
# Noise with a single degree of freedom stays within this factor of the largest of four draws, but
# for a chance of 1e-4 among a thousand seeds.
_RESTLESS_SEED = 30.0
_FAULTY_SIMULATOR = Caveat.FROZEN_NOISE | Caveat.IRREPRODUCIBLE

# The ways to run a realisation. In a late start, the reference rests at its set-point for an
# eighth of a period. Only equations can be run quiet, without their process noise.
_USUAL, _LATE, _QUIET = range(3)


class Probe(NamedTuple):
    periods: int
    memory: float  # what is left of a different start
    change: float  # what differs between periods, apart from noise
    noise_free: bool
    noise_ceiling: Real | None = None
    futile: bool = False  # waiting longer cannot help: it diverged, or the simulator is at fault

    @property
    def leftover(self) -> float:
        return max(self.memory, self.change)

    @property
    def probed(self) -> Probed:
        return Probed(
            Probed.SETTLED * (self.leftover <= SETTLED) | Probed.NOISE_FREE * self.noise_free
        )


@dataclass(frozen=True)
class _Varied(Realisations):
    """Realisations whose rows each run in one of the three ways, in ascending order."""

    ways: Index = field(kw_only=True)

    def subset(self, rows: Any) -> Realisations:
        seeds, references = self.seeds[rows], self.reference_seeds[rows]
        return replace(self, seeds=seeds, reference_seeds=references, ways=self.ways[rows])

    def noise_states(self, name: str) -> States:
        # The stepper gives no noise to the rows after the last generator.
        return self.streams.states(name, self.seeds[self.ways != _QUIET])

    def reference(self, oversample: int = 1) -> Real:
        design, rest = self.excitation, max(self.excitation.samples // 8, 1) * oversample
        # One period more, since an integrator looks ahead and the cycle would wrap to its start.
        cycles = [super().reference(oversample)] * (design.settle + design.periods + 1)
        whole = np.concatenate(cycles, axis=-1)
        whole[self.ways == _LATE, ..., :rest] = self.parameters["r_dc"]
        return whole


@np.errstate(all="ignore")
def probe_after(
    experiment: Experiment, point: Mapping[str, float], periods: int, *, rough: bool = False
) -> Probe:
    """Measure what is left of the start in the two periods that follow `periods` others.

    A `rough` probe leaves out how process noise in the equations may slow the system down.
    """
    system = experiment.system
    design, longer = experiment.excitation, experiment
    if (design.settle, design.periods) != (periods, 2):
        design = replace(design, settle=periods, periods=2)
        longer = Experiment(system, design, experiment.root_seed)
    # Only in equations do we know where the noise comes from, and how to switch it off.
    interacts = [system.can_interact(point, output) for output in range(len(system.outputs))]
    equations, slow = interacts[0] is not None, periods > 1
    usual = longer.realisations(point, range(_SEEDS_OF_SLOW_EQUATIONS if equations and slow else 1))
    noisy = [
        name for name, v in usual.parameters.items() if v and name.partition("_w")[0] == "sigma"
    ]
    noise_free = repeatable = equations and not noisy
    if equations and not slow and (rough or not any(interacts)):
        usual = replace(usual, parameters=usual.parameters | dict.fromkeys(noisy, 0.0))
        repeatable = True  # which saves two of three simulations at most points

    late = calm = None
    side_by_side = equations and not repeatable  # three runs then cost little more than one
    if side_by_side:
        signals, late, calm = _respond(system, usual, _USUAL, _LATE, _QUIET)
    else:
        [signals] = [calm] = _respond(system, usual)
    if signals is None:
        return Probe(periods, math.inf, math.inf, noise_free=False, futile=True)
    size = _size(signals)
    if equations:
        change = 0 * size if calm is None else rms_change(calm)
    else:
        [other] = _respond(system, longer.realisations(point, range(1, 2), reference_seed=0))
        repeatable = noise_free = other is not None and np.array_equal(other, signals)
        change = 0 * size if other is None else _common_change(signals, other)
    probe = Probe(periods, 0.0, float((change / size).max()), noise_free)

    # Only a slow nonlinear system can settle under one reference and not under another.
    if slow and not all(system.plant_is_linear(point, i) for i in range(len(interacts))):
        ceiling = np.maximum(_RESTLESS_SEED * rms_change(signals), SOLVER_ERROR * size)
        by_output = ceiling[len(usual) * len(system.inputs) :].reshape(len(usual), -1).max(axis=0)
        measured = 3 * usual.parameters["sigma_ny"]  # twice what it adds to a difference
        probe = probe._replace(noise_ceiling=by_output + measured)
    if repeatable and probe.change <= SETTLED:
        return probe  # periodic, even if another start would have led to another orbit

    if not side_by_side:
        [late] = _respond(system, usual, _LATE)
    if late is None:
        return probe
    return probe._replace(memory=float((_memory(late, signals) / size).max()))


def _respond(system: System, usual: Realisations, *ways: int) -> list[Real | None]:
    """Return for each way all inputs and then all outputs, shape (signals, 2·N), or None.

    None stands for signals that are no use. Without `ways`, the realisations run as they are.
    """
    count, run = max(len(ways), 1), usual
    if ways:
        seeds, references = (
            np.concatenate([s] * count) for s in (usual.seeds, usual.reference_seeds)
        )
        run = _Varied(
            usual.excitation, usual.parameters, usual.streams, seeds, references, usual.memo,
            usual.inputs, ways=np.array(ways).repeat(len(usual)),
        )  # fmt: skip
    u, y, diverged, caveats, _ = system.respond(run)
    if caveats & _FAULTY_SIMULATOR:
        return [None] * count
    signals = np.concatenate([x.reshape(count, -1, x.shape[-1]) for x in (u, y)], axis=1)
    lost = diverged.reshape(count, -1).tolist()
    return [None if any(lost[way]) else signals[way] for way in range(count)]


def _common_change(one: Real, other: Real) -> Real:
    """Return the rms change between periods that two realisations of the noise have in common."""
    common, separate = rms_change(one + other) / 2, rms_change(one - other) / 2
    return np.where(common > _COMMON_CHANGE * separate, common, 0.0)


@summing_kernel
def rms_change(signals: Real) -> Real:
    """Return by how much each signal's second half differs from its first, as an rms value."""
    change, samples = np.empty(len(signals)), signals.shape[1] // 2
    for s in range(len(signals)):
        first, second, squares = signals[s], signals[s, samples:], 0.0
        for t in range(samples):
            squares += (second[t] - first[t]) ** 2
        change[s] = math.sqrt(squares / samples)
    return change


@summing_kernel
def _size(signals: Real) -> Real:
    """Return what the leftovers of each signal are relative to."""
    size = np.empty(len(signals))
    for s in range(len(signals)):
        peak = 0.0
        for value in signals[s]:
            peak = max(peak, abs(value))
        size[s] = _deviation(signals[s]) + _ROUNDING / SETTLED * peak + 1e-300
    return size


@summing_kernel
def _memory(late: Real, usual: Real) -> Real:
    """Return how far each signal's first period differs after a late start.

    The mean is left out: an integrator remembers a constant for ever, which harms no line.
    """
    memory, difference = np.empty(len(usual)), np.empty(usual.shape[1] // 2)
    for s in range(len(usual)):
        for t in range(len(difference)):
            difference[t] = late[s, t] - usual[s, t]
        memory[s] = _deviation(difference)
    return memory


@summing_kernel
def _deviation(values: Real) -> float:
    mean = squares = 0.0
    for t in range(len(values)):
        mean += values[t]
    mean /= len(values)
    for t in range(len(values)):
        squares += (values[t] - mean) ** 2
    return math.sqrt(squares / len(values))
