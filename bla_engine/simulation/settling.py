"""Find how many periods a system must run before its response is in steady state.

Process noise keeps a response from ever repeating, so comparing periods is not enough. A system
has settled when it has forgotten how it started, and when whatever still differs between its
periods is due to the noise. Both are tested on a few extra realisations, which are the same for
every task, so a point's settling time does not depend on how a sweep is cut up.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import Caveat, InputError, Probed
from bla_engine.estimators.settings import Settings
from bla_engine.simulation.experiment import Experiment
from bla_engine.simulation.realisations import Realisations
from bla_engine.systems import System

MAX_SETTLE = 64  # periods

# Leftovers are rms values, relative to the standard deviation of the signal.
# Gathered in one line of 500, this is the size of the rounding that the decisions allow for.
_SETTLED = 1e-8
# A tenth of the smallest effect that counts by default. More than this draws a warning.
_HARMLESS = 1e-4
# A transient of this size is worth a warning even if the noise in the records hides it.
_PLAIN = 1e-2
# A leftover that has stopped falling below this is the error of the user's solver, whose default
# tolerance is this large in scipy's solve_ivp.
_SOLVER_ERROR = 1e-3
# Of a signal's largest value: thousands of roundings, which matter beside a large set-point.
_ROUNDING = 1e-12
# A response that never repeats still needs some periods to reach its attractor.
_RESTLESS_SETTLE = 8
# Noise is independent between two realisations, so the sum of their changes from period to period
# has the rms of the difference. A sum this many times larger has another cause.
_COMMON_CHANGE = 2.0
# Seeds are tried in case some settle later than others; compiled equations run them side by side.
_SEEDS_OF_SLOW_EQUATIONS = 4
# Noise with a single degree of freedom stays within this factor of the largest of four draws, but
# for a chance of 1e-4 among a thousand seeds.
_RESTLESS_SEED = 30.0
_FAULTY_SIMULATOR = Caveat.FROZEN_NOISE | Caveat.IRREPRODUCIBLE


class Settling(NamedTuple):
    """The periods to drop at one point, and what is known of the records that follow."""

    periods: int
    probed: Probed = Probed(0)
    caveats: Caveat = Caveat(0)
    note: str = ""
    # Per output, the most that noise makes a period differ from the one before, as an rms value.
    # None where all seeds settle alike.
    noise_ceiling: Real | None = None

    def after_seeing(self, y: Real, samples: int) -> "Settling":
        """Allow for references that the probe did not try, which may cause chaos."""
        if self.noise_ceiling is None or y.shape[-1] < 2 * samples:
            return self
        change = _rms(_change(y.reshape(-1, y.shape[-1])[:, : 2 * samples]))
        if not (change.reshape(-1, len(self.noise_ceiling)) > self.noise_ceiling).any():
            return self
        note = "Under some of the references the response does not repeat."
        return Settling(self.periods, self.probed & ~Probed.SETTLED, Caveat.NEVER_SETTLES, note)


class _Probe(NamedTuple):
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
            Probed.SETTLED * (self.leftover <= _SETTLED) | Probed.NOISE_FREE * self.noise_free
        )


@dataclass(frozen=True)
class _LateStart(Realisations):
    """The same realisations, but the reference rests at its set-point for an eighth of a period."""

    def reference(self, oversample: int = 1) -> Real:
        design = self.excitation
        # One period more, since an integrator looks ahead and the cycle would wrap to its start.
        whole = np.tile(super().reference(oversample), design.settle + design.periods + 1)
        whole[..., : max(design.samples // 8, 1) * oversample] = self.parameters["r_dc"]
        return whole


def find_settling(experiment: Experiment, point: Mapping[str, float]) -> Settling:
    """Return the fewest periods that settle the response, up to `MAX_SETTLE`."""
    tried = [_probe(experiment, point, 1)]
    while tried[-1].leftover > _SETTLED and not tried[-1].futile:
        if len(tried) > 2 and _has_stalled(tried) and tried[-1].leftover <= _SOLVER_ERROR:
            enough = _first_on_plateau(tried)
            return Settling(enough.periods, enough.probed)
        periods = _longest_allowed(experiment, _next_guess(tried), tried[-1].periods)
        if periods == tried[-1].periods:
            return _unsettled(tried)
        tried.append(_probe(experiment, point, periods))
    last = tried[-1]
    return Settling(last.periods, last.probed, noise_ceiling=last.noise_ceiling)


def check_settling(
    experiment: Experiment, point: Mapping[str, float], settings: Settings
) -> Settling:
    """Test the settling periods that the excitation states, and say if they fall short."""
    settle = experiment.excitation.settle
    if not settings.periodic:
        return Settling(settle)
    probe = _probe(experiment, point, max(settle, 1), rough=not settle)
    probed = probe.probed if settle else probe.probed & ~Probed.SETTLED
    if probe.futile or probe.leftover <= _HARMLESS:
        return Settling(settle, probed)
    needed = find_settling(experiment, point)
    if Caveat.NEVER_SETTLES in needed.caveats:
        return needed._replace(periods=settle, probed=probed)
    # The other methods look for a transient in the records, which miss only a very slow one.
    limit = _HARMLESS if settings.finds_settling else _PLAIN
    if not (settle and settings.steady_state and probe.leftover > limit):
        return Settling(settle, probed)
    note = f"{_left(probe)}. It takes `settle` = {needed.periods} or more."
    return Settling(settle, probed, Caveat.TRANSIENT, note)


def _has_stalled(tried: list[_Probe]) -> bool:
    """Say whether the leftover has failed to halve over the last half of the time or more."""
    last = tried[-1]
    earlier = [probe for probe in tried if 2 * probe.periods <= last.periods]
    return bool(earlier) and last.leftover > earlier[-1].leftover / 2


def _first_on_plateau(tried: list[_Probe]) -> _Probe:
    return next(probe for probe in tried if probe.leftover <= 2 * tried[-1].leftover)


def _next_guess(tried: list[_Probe]) -> int:
    """Extrapolate an exponential decay, but at most to four times the last try."""
    if len(tried) == 1:
        return 2
    before, last = tried[-2:]
    more = 3.0 * last.periods
    if last.leftover < before.leftover:
        rate = math.log(before.leftover / last.leftover) / (last.periods - before.periods)
        more = min(more, math.log(last.leftover / _SETTLED) / rate)
    return min(last.periods + math.ceil(more), MAX_SETTLE)


def _longest_allowed(experiment: Experiment, wanted: int, allowed: int) -> int:
    """Lower `wanted` until the record fits the limits on its length, but not below `allowed`."""
    for periods in range(wanted, allowed, -1):
        try:
            design = replace(experiment.excitation, settle=periods)
            experiment.system.check_excitation(replace(design, periods=max(design.periods, 2)))
        except InputError:
            continue
        return periods
    return allowed


def _unsettled(tried: list[_Probe]) -> Settling:
    last = tried[-1]
    if last.leftover <= _HARMLESS:
        return Settling(last.periods, last.probed)
    if not _has_stalled(tried):
        note = f"{_left(last)}, and still fading. Set a larger `settle`, or raise `samples`."
        return Settling(last.periods, last.probed, Caveat.TRANSIENT, note)
    if last.memory > _HARMLESS:
        what = "depends on how it started, as with chaos, a limit cycle or an undamped mode"
    else:
        what = "changes from period to period, as if the system varied in time or drifted away"
    note = f"After {last.periods} periods the response still {what}."
    periods = max(_first_on_plateau(tried).periods, min(last.periods, _RESTLESS_SETTLE))
    return Settling(periods, last.probed, Caveat.NEVER_SETTLES, note)


def _left(probe: _Probe) -> str:
    return (
        f"After `settle` = {probe.periods}, the start-up transient is {100 * probe.leftover:.2g} % "
        "of the signal"
    )


@np.errstate(all="ignore")
def _probe(
    experiment: Experiment, point: Mapping[str, float], periods: int, *, rough: bool = False
) -> _Probe:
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
    noises = [name for name in usual.parameters if name.partition("_w")[0] == "sigma"]
    quiet = replace(usual, parameters=usual.parameters | dict.fromkeys(noises, 0.0))
    noise_free = equations and quiet.parameters == usual.parameters
    if equations and not slow and (rough or not any(interacts)):
        usual = quiet  # which saves two of three simulations at most points

    signals = _respond(system, usual)
    if signals is None:
        return _Probe(periods, math.inf, math.inf, noise_free=False, futile=True)
    size = signals.std(axis=1) + _ROUNDING / _SETTLED * np.abs(signals).max(axis=1) + 1e-300
    if equations:
        repeatable = noise_free or usual is quiet
        calm = signals if repeatable else _respond(system, quiet)
        change = 0 * size if calm is None else _rms(_change(calm))
    else:
        other = _respond(system, longer.realisations(point, range(1, 2), reference_seed=0))
        repeatable = noise_free = other is not None and np.array_equal(other, signals)
        change = 0 * size if other is None else _common_change(signals, other)
    probe = _Probe(periods, 0.0, float(np.max(change / size)), noise_free)

    # Only a slow nonlinear system can settle under one reference and not under another.
    if slow and not all(system.plant_is_linear(point, i) for i in range(len(interacts))):
        ceiling = np.maximum(_RESTLESS_SEED * _rms(_change(signals)), _SOLVER_ERROR * size)
        by_output = ceiling[len(usual) * len(system.inputs) :].reshape(len(usual), -1).max(axis=0)
        measured = 3 * usual.parameters["sigma_ny"]  # twice what it adds to a difference
        probe = probe._replace(noise_ceiling=by_output + measured)
    if repeatable and probe.change <= _SETTLED:
        return probe  # periodic, even if another start would have led to another orbit

    late = _respond(system, _LateStart(**{f.name: getattr(usual, f.name) for f in fields(usual)}))
    if late is None:
        return probe
    # The mean is left out: an integrator remembers a constant for ever, which harms no line.
    memory = (late - signals)[:, : design.samples].std(axis=1)
    return probe._replace(memory=float(np.max(memory / size)))


def _respond(system: System, realisations: Realisations) -> Real | None:
    """Return all inputs and then all outputs, shape (signals, 2·N), or None if they are no use."""
    u, y, diverged, caveats, _ = system.respond(realisations)
    if diverged.any() or caveats & _FAULTY_SIMULATOR:
        return None
    return np.concatenate([u.reshape(-1, u.shape[-1]), y.reshape(-1, y.shape[-1])])


def _change(signals: Real) -> Real:
    """Return the second period minus the first."""
    first, second = np.split(signals, 2, axis=1)
    return second - first


def _common_change(one: Real, other: Real) -> Real:
    """Return the rms change between periods that two realisations of the noise have in common."""
    common, separate = _rms(_change(one + other)) / 2, _rms(_change(one - other)) / 2
    return np.where(common > _COMMON_CHANGE * separate, common, 0.0)


def _rms(values: Real) -> Real:
    return np.sqrt(np.einsum("st,st->s", values, values) / values.shape[1])
