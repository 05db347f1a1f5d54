"""Simulating and estimating one point, in batches that stay in the processor's cache."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.errors import Caveat
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import GROUPS, Simulated
from bla_engine.excitation.design import Excitation
from bla_engine.systems import System
from bla_engine.systems.equations.system import EquationSystem

if TYPE_CHECKING:
    from collections.abc import Callable

    from bla_engine.estimators.plan import Estimator
    from bla_engine.simulation.experiment import Experiment
    from bla_engine.simulation.settling import Settling

_BATCH_SAMPLES = 2**15
_MAX_BATCH_SAMPLES = 2**23
# A worker takes so many samples' worth of points through each stage of their work together. The
# stages' code does not fit in the processor's cache at once, and a short point cannot repay it.
_BUNCH_SAMPLES = 2**16
_LARGEST_BUNCH = 16
_POINTS_REMEMBERED = 1024  # a worker often gets further seeds of a point that it has probed


@dataclass(frozen=True)
class Engine:
    """All that a worker needs in order to compute a sweep's realisations."""

    system: System
    excitation: Excitation
    settings: Settings
    root_seed: int
    find_settling: bool = False  # at each point, in place of `excitation.settle`

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    # Imported on use: the launcher only passes an Engine on, and is spared importing numba.
    @cached_property
    def experiment(self) -> "Experiment":
        from bla_engine.simulation.experiment import Experiment

        # Named methods keep the numbers of the usual integration step.
        system = self.system.within_noise() if self.settings.finds_settling else self.system
        return Experiment(system, self.excitation, self.root_seed)

    @cached_property
    def estimator(self) -> "Estimator":
        from bla_engine.estimators.plan import plan

        design, channels = self.excitation, (len(self.system.outputs), len(self.system.inputs))
        return plan(self.settings, design.samples, design.periods, design.excited, channels)

    @property
    def batch(self) -> int:
        """Seeds simulated at once: whole groups, unless the records are too long for that."""
        return _batch_size(self.system, self.excitation)

    @property
    def bunch(self) -> int:
        """Points that are best probed together, then simulated, then compared. Mostly 1."""
        # A simulator or a solver may take any time, so a task must say which point it is at.
        if not isinstance(self.system, EquationSystem) or self.system.model.continuous:
            return 1
        record = _samples_per_seed(self.system, self.excitation)
        return min(max(_BUNCH_SAMPLES // record, 1), _LARGEST_BUNCH)

    def settling(self, point: dict[str, float]) -> "Settling":
        """Return the periods to drop at this point, and what they achieve."""
        return self._settling(tuple(point.items()))

    @cached_property
    def _settling(self) -> "Callable[[tuple[tuple[str, float], ...]], Settling]":
        from bla_engine.simulation.settling import check_settling, find_settling

        @lru_cache(maxsize=_POINTS_REMEMBERED)
        def probe(point: tuple[tuple[str, float], ...]) -> "Settling":
            if self.find_settling:
                return find_settling(self.experiment, dict(point))
            return check_settling(self.experiment, dict(point), self.settings)

        return probe

    def after(self, settle: int) -> "Experiment":
        """Return the experiment that drops `settle` periods."""
        if settle == self.excitation.settle:
            return self.experiment
        design = replace(self.excitation, settle=settle)
        return type(self.experiment)(self.experiment.system, design, self.root_seed)


def _samples_per_seed(system: System, excitation: Excitation) -> int:
    return excitation.simulated_samples * len(system.inputs) ** 2


def _batch_size(system: System, excitation: Excitation) -> int:
    record = _samples_per_seed(system, excitation)
    groups = min(max(_BATCH_SAMPLES // (GROUPS * record), 1), 16)
    return max(min(groups * GROUPS, _MAX_BATCH_SAMPLES // record), 1)


class PointSums:
    """The realisations of one point so far."""

    def __init__(self, engine: Engine, point: dict[str, float]) -> None:
        self._engine = engine
        self._point = point = engine.experiment.complete(point)
        self._caveats = Caveat(0)
        self._system_note = ""
        self.status = "unstable" if engine.system.is_unstable(point) else "ok"

    def probe(self) -> None:
        """Find the settling now, which the first seeds would do otherwise."""
        if self.status != "unstable":
            self._experiment  # noqa: B018

    @cached_property
    def _accumulator(self) -> Any:
        return self._engine.estimator.accumulator()  # late, so that it reuses the last one's memory

    @cached_property
    def _settling(self) -> "Settling":
        return self._engine.settling(self._point)  # not for an unstable point, which is never run

    @cached_property
    def _experiment(self) -> "Experiment":
        return self._engine.after(self._settling.periods)

    @property
    def note(self) -> str:
        """What users should know about this point, such as why it diverged."""
        notes = [self._system_note, self._settling.note if self.status == "ok" else ""]
        return " ".join(filter(None, notes))

    def add(self, seeds: range, per_seed: dict[str, NDArray[Any]]) -> None:
        """Run `seeds`, and fill the rows of any `per_seed` arrays but for seeds that diverge."""
        if self.status == "unstable":
            return
        size = _batch_size(self._engine.system, self._experiment.excitation)
        for start in range(0, len(seeds), size):
            if self.status == "diverged" and not per_seed:
                return
            batch = seeds[start : start + size]
            records = self._experiment.simulate(self._point, batch)
            self._caveats |= records.caveats
            kept: Any = slice(len(batch))
            if self.status == "ok" and (records.diverged.any() or not self._system_note):
                self._system_note = records.note
            if records.diverged.any():
                # The survivors' mean would be biased, so only their own estimates are kept.
                self.status = "diverged"
                kept = np.flatnonzero(~records.diverged)
                if not (per_seed and kept.size):
                    continue
            samples = self._engine.excitation.samples
            self._settling = self._settling.after_seeing(records.y[kept], samples)
            estimates = self._accumulator.add(
                records.R[kept], records.u[kept], records.y[kept], batch.start, keep=bool(per_seed)
            )
            for name, rows in per_seed.items():
                if (values := getattr(estimates, name)) is not None:
                    rows[start:][kept] = values

    def summary(self) -> AnySummary:
        """Return the sums, with all that the simulation found out about them."""
        settling = self._settling
        caveats = self._caveats | settling.caveats
        return self._accumulator.summary(Simulated(caveats, settling.periods, settling.probed))
