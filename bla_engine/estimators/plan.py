"""Prepare a method for records of one shape."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Index
from bla_engine.estimators.accumulator import Accumulator
from bla_engine.estimators.methods.auto import Auto
from bla_engine.estimators.methods.base import Grid, Method
from bla_engine.estimators.methods.fast import Fast
from bla_engine.estimators.methods.fast_lpm import FastLpm
from bla_engine.estimators.methods.fast_lrm import FastLrm
from bla_engine.estimators.methods.robust import Robust
from bla_engine.estimators.methods.robust_lpm import RobustLpm
from bla_engine.estimators.methods.robust_lrm import RobustLrm
from bla_engine.estimators.methods.spectral import Spectral
from bla_engine.estimators.settings import Settings, gap_lines

_METHODS: dict[str, Callable[[Settings, Grid], Method]] = {
    "auto": Auto,
    "fast_lpm": FastLpm,
    "fast_lrm": FastLrm,
    "robust_lpm": RobustLpm,
    "robust_lrm": RobustLrm,
    "fast": Fast,
    "robust": Robust,
    "spectral": Spectral,
}


@dataclass(frozen=True)
class Estimator:
    """A method with its windows and weights worked out. Threads may share it."""

    method: Method

    def accumulator(self) -> Accumulator:
        """Start an empty set of realisations."""
        return Accumulator(self.method)


def plan(settings: Settings, samples: int, periods: int, lines: Index) -> Estimator:
    """Return the estimator for records of `periods` × `samples` that excite `lines`; cached."""
    return _plan(settings, int(samples), int(periods), np.asarray(lines, np.int64).tobytes())


@functools.lru_cache(maxsize=8)
def _plan(settings: Settings, samples: int, periods: int, line_bytes: bytes) -> Estimator:
    lines = np.frombuffer(line_bytes, np.int64)
    settings.check_records(samples, periods, lines)
    gaps = gap_lines(samples, lines)
    gaps.flags.writeable = False
    return Estimator(_METHODS[settings.method](settings, Grid(samples, periods, lines, gaps)))
