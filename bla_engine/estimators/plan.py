"""Prepare a method for records of one shape."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from bla_engine.arrays import Index
from bla_engine.estimators.accumulator import Accumulator
from bla_engine.estimators.channels.accumulator import ChannelAccumulator
from bla_engine.estimators.channels.method import ChannelMethod
from bla_engine.estimators.grid import grid_of
from bla_engine.estimators.methods import METHODS
from bla_engine.estimators.methods.base import Method
from bla_engine.estimators.needs import check_records, for_channels
from bla_engine.estimators.settings import Settings


@dataclass(frozen=True)
class Estimator:
    """A method with its windows and weights worked out. Threads may share it."""

    method: Method | ChannelMethod

    def accumulator(self) -> Any:
        """Start an empty set of realisations: an `Accumulator` or a `ChannelAccumulator`."""
        if isinstance(self.method, ChannelMethod):
            return ChannelAccumulator(self.method)
        return Accumulator(self.method)


def plan(
    settings: Settings,
    samples: int,
    periods: int,
    lines: Index,
    channels: tuple[int, int] | None = None,
) -> Estimator:
    """Return the estimator for records of `periods` × `samples` that excite `lines`; cached.

    `channels` is (outputs, inputs). None and (1, 1) both mean records without a channel axis.
    """
    line_bytes = np.asarray(lines, np.int64).tobytes()
    return _plan(settings, int(samples), int(periods), line_bytes, *(channels or (1, 1)))


@functools.lru_cache(maxsize=8)
def _plan(
    settings: Settings, samples: int, periods: int, line_bytes: bytes, outputs: int, inputs: int
) -> Estimator:
    lines = np.frombuffer(line_bytes, np.int64)
    if outputs * inputs == 1:
        check_records(settings, samples, periods, lines)
        return Estimator(METHODS[settings.method](settings, grid_of(samples, periods, lines)))
    settings = for_channels(settings, outputs, inputs)
    check_records(settings, samples, periods, lines, inputs, inputs)
    grid = grid_of(samples, periods, lines)
    return Estimator(ChannelMethod(settings, grid, outputs, inputs, inputs))
