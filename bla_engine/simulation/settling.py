"""Find how many periods a system must run before its response is in steady state."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import Caveat, InputError, Probed
from bla_engine.estimators.settings import Settings
from bla_engine.simulation.experiment import Experiment
from bla_engine.simulation.probe import SETTLED, SOLVER_ERROR, Probe, probe_after, rms_change

MAX_SETTLE = 64  # periods

# Leftovers are rms values, relative to the standard deviation of the signal.
# A tenth of the smallest effect that counts by default. More than this draws a warning.
_HARMLESS = 1e-4
# A transient of this size is worth a warning even if the noise in the records hides it.
_PLAIN = 1e-2
# A response that never repeats still needs some periods to reach its attractor.
_RESTLESS_SETTLE = 8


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
        change = rms_change(np.ascontiguousarray(y.reshape(-1, y.shape[-1])[:, : 2 * samples]))
        if not (change.reshape(-1, len(self.noise_ceiling)) > self.noise_ceiling).any():
            return self
        note = "Under some of the references the response does not repeat."
        return Settling(self.periods, self.probed & ~Probed.SETTLED, Caveat.NEVER_SETTLES, note)


def find_settling(experiment: Experiment, point: Mapping[str, float]) -> Settling:
    """Return the fewest periods that settle the response, up to `MAX_SETTLE`."""
    tried = [probe_after(experiment, point, 1)]
    while tried[-1].leftover > SETTLED and not tried[-1].futile:
        if len(tried) > 2 and _has_stalled(tried) and tried[-1].leftover <= SOLVER_ERROR:
            enough = _first_on_plateau(tried)
            return Settling(enough.periods, enough.probed)
        periods = _longest_allowed(experiment, _next_guess(tried), tried[-1].periods)
        if periods == tried[-1].periods:
            return _unsettled(tried)
        tried.append(probe_after(experiment, point, periods))
    last = tried[-1]
    return Settling(last.periods, last.probed, noise_ceiling=last.noise_ceiling)


def check_settling(
    experiment: Experiment, point: Mapping[str, float], settings: Settings
) -> Settling:
    """Test the settling periods that the excitation states, and say if they fall short."""
    settle = experiment.excitation.settle
    if not settings.periodic:
        return Settling(settle)
    probe = probe_after(experiment, point, max(settle, 1), rough=not settle)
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


def _has_stalled(tried: list[Probe]) -> bool:
    """Say whether the leftover has failed to halve over the last half of the time or more."""
    last = tried[-1]
    earlier = [probe for probe in tried if 2 * probe.periods <= last.periods]
    return bool(earlier) and last.leftover > earlier[-1].leftover / 2


def _first_on_plateau(tried: list[Probe]) -> Probe:
    return next(probe for probe in tried if probe.leftover <= 2 * tried[-1].leftover)


def _next_guess(tried: list[Probe]) -> int:
    """Extrapolate an exponential decay, but at most to four times the last try."""
    if len(tried) == 1:
        return 2
    before, last = tried[-2:]
    more = 3.0 * last.periods
    if last.leftover < before.leftover:
        rate = math.log(before.leftover / last.leftover) / (last.periods - before.periods)
        more = min(more, math.log(last.leftover / SETTLED) / rate)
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


def _unsettled(tried: list[Probe]) -> Settling:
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


def _left(probe: Probe) -> str:
    return (
        f"After `settle` = {probe.periods}, the start-up transient is {100 * probe.leftover:.2g} % "
        "of the signal"
    )
