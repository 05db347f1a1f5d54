"""Simulating and estimating one point, in batches that stay in the processor's cache."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.errors import Caveat
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import GROUPS, Summary
from bla_engine.excitation.design import Excitation
from bla_engine.systems import System

if TYPE_CHECKING:
    from bla_engine.estimators.plan import Estimator
    from bla_engine.simulation.experiment import Experiment

_BATCH_SAMPLES = 2**15
_MAX_BATCH_SAMPLES = 2**23


@dataclass(frozen=True)
class Engine:
    """All that a worker needs in order to compute a sweep's realisations."""

    system: System
    excitation: Excitation
    settings: Settings
    root_seed: int
    find_settling: bool = False  # at each point, in place of `excitation.settle`

    # Imported on use: the launcher only passes an Engine on, and is spared importing numba.
    @cached_property
    def experiment(self) -> "Experiment":
        from bla_engine.simulation.experiment import Experiment

        return Experiment(self.system, self.excitation, self.root_seed)

    @cached_property
    def estimator(self) -> "Estimator":
        from bla_engine.estimators.plan import plan

        excitation = self.excitation
        return plan(self.settings, excitation.samples, excitation.periods, excitation.excited)

    @property
    def batch(self) -> int:
        """Seeds simulated at once: whole groups, unless the records are too long for that."""
        record = self.excitation.samples * (self.excitation.periods + self.excitation.settle)
        groups = min(max(_BATCH_SAMPLES // (GROUPS * record), 1), 16)
        return max(min(groups * GROUPS, _MAX_BATCH_SAMPLES // record), 1)


class PointSums:
    """The realisations of one point so far."""

    def __init__(self, engine: Engine, point: dict[str, float]) -> None:
        self._engine = engine
        self._point = point
        self._accumulator = engine.estimator.accumulator()
        self._caveats = Caveat(0)
        self.note = ""  # what users should know about this point, such as why it diverged
        self.status = "unstable" if engine.system.is_unstable(point) else "ok"

    def add(self, seeds: range, per_seed: dict[str, NDArray[Any]]) -> None:
        """Run `seeds`, and fill the rows of any `per_seed` arrays but for seeds that diverge."""
        for start in range(0, len(seeds), self._engine.batch):
            batch = seeds[start : start + self._engine.batch]
            if self.status == "unstable" or (self.status == "diverged" and not per_seed):
                return
            records = self._engine.experiment.simulate(self._point, batch)
            self._caveats |= records.caveats
            self.note = self.note or records.note
            kept: Any = slice(len(batch))
            if records.diverged.any():
                # The survivors' mean would be biased, so only their own estimates are kept.
                self.status, self.note = "diverged", records.note or self.note
                kept = np.flatnonzero(~records.diverged)
                if not (per_seed and kept.size):
                    continue
            estimates = self._accumulator.add(
                records.R[kept], records.u[kept], records.y[kept], batch.start, keep=bool(per_seed)
            )
            for name, rows in per_seed.items():
                if (values := getattr(estimates, name)) is not None:
                    rows[batch.start - seeds.start :][kept] = values

    def summary(self) -> Summary:
        summary = self._accumulator.summary()
        settle = self._engine.excitation.settle
        return replace(summary, caveats=summary.caveats | self._caveats, settle=settle)
