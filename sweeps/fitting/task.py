"""What is kept of a point's fit, and the task that fits a batch of points on a worker."""

import math
import pickle
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from sweeps.errors import DamagedStoreError
from sweeps.execution.loading import load_job
from sweeps.fitting.options import Options
from sweeps.fitting.point import fit_point
from sweeps.results.reader import Reader
from sweeps.text import shorten

Place = tuple[int, ...]  # a point's index along each axis of the store

MODE_VALUES = ("frequency", "damping", "frequency_std", "damping_std", "supported")
POINT_VALUES = ("order", "numerator_order", "cost", "expected_cost", "delay", "delay_std")


@dataclass(frozen=True, slots=True)
class Outcome:
    """A few hundred bytes per point, so that a large sweep's fits stay in memory."""

    status: str  # "ok", "poor", "failed", or why the store has no estimate
    notes: tuple[str, ...] = ()
    domain: str = ""
    values: tuple[float, ...] = (math.nan,) * len(POINT_VALUES)
    modes: Real = field(default_factory=lambda: np.empty((0, len(MODE_VALUES))))


@dataclass(frozen=True)
class FitJob:
    """What the tasks of one call share. It only reads the store, so it holds no lease."""

    reader: Reader
    options: Options
    launcher_pid: int
    token: str = ""

    @cached_property
    def url(self) -> str:
        return self.reader.storage.url

    def check_lease(self) -> None:
        pass

    def fit(self, place: Place) -> Outcome:
        """Fit one point. Whatever goes wrong with it is an outcome, so that the rest go on."""
        try:
            fit = fit_point(self.reader, place, self.options)
        except (InputError, DamagedStoreError) as error:
            return Outcome("failed", (str(error),))
        except Exception as error:
            return failure(error)
        if fit is None:
            return Outcome("pending")
        values = tuple(getattr(fit, name) for name in POINT_VALUES)
        modes = np.column_stack([getattr(fit, name) for name in MODE_VALUES])
        return Outcome("poor" if fit.poor else "ok", fit.notes, fit.domain, values, modes)


def failure(error: BaseException) -> Outcome:
    return Outcome("failed", (f"{type(error).__name__}: {shorten(str(error), 300)}",))


def fit_batch(version: str, job: bytes, places: bytes) -> list[Outcome]:
    """Run one task. The dispatcher has checked the worker's version."""
    loaded: FitJob = load_job(job)
    return list(map(loaded.fit, pickle.loads(places)))
