"""The time steps of a simulation, and the rates at which it is driven and recorded."""

import math
from dataclasses import dataclass, replace

from bla_engine.systems.equations.system import MAX_OVERSAMPLE, EquationSystem

# An implicit step costs about four explicit ones.
_MAX_IMPLICIT_OVERSAMPLE = MAX_OVERSAMPLE // 4
# Between values at this rate, six-point interpolation of the reference errs by under 3e-7.
_ENOUGH_REFERENCE_RATE = 16
# Records are filtered whole, so their rate is bounded however fine the step is. Held signals have
# jumps, which the filter integrates less accurately, so they get more where a period is short.
ENOUGH_RECORD_RATE = 32
_MAX_RECORD_RATE, _MAX_VALUES_PER_PERIOD = 256, 2**21
_HELD_RECORD_RATE = 8


@dataclass(frozen=True)
class Grid:
    """All rates are per sample. The default is discrete time."""

    oversample: int = 1  # steps
    reference_rate: int = 1  # values of r that are synthesised; at 1, they are held
    record_rate: int = 1  # values of u and y that the anti-alias filter, or a check, is given
    implicit: bool = False
    highest_record_rate: int = ENOUGH_RECORD_RATE  # for finer grids

    @classmethod
    def of(cls, system: EquationSystem, oversample: int, period: int) -> "Grid":
        """Return the grid with `oversample` steps, for periods of `period` samples."""
        if system.hold == "zoh":
            rate = math.gcd(oversample, _HELD_RECORD_RATE)
            return cls(oversample, 1, rate, highest_record_rate=_HELD_RECORD_RATE)
        highest = ENOUGH_RECORD_RATE
        if system.model.sampled_data:
            highest = max(highest, min(_MAX_RECORD_RATE, _MAX_VALUES_PER_PERIOD // period))
        return cls(oversample, 2 * oversample, oversample, highest_record_rate=highest)

    @property
    def band_limited(self) -> bool:
        """Whether r moves between samples, and u and y are acquired behind a filter."""
        return self.reference_rate > 1

    @property
    def acquired_rate(self) -> int:
        """The values per sample from which the records are made."""
        return self.record_rate if self.band_limited else 1

    def finer(self) -> "Grid":
        """Return the grid with half the step."""
        more_reference = self.band_limited and self.reference_rate < _ENOUGH_REFERENCE_RATE
        return replace(
            self,
            oversample=2 * self.oversample,
            reference_rate=self.reference_rate * (2 if more_reference else 1),
            record_rate=self.record_rate
            * (2 if self.record_rate < self.highest_record_rate else 1),
        )

    def refinements(self) -> list["Grid"]:
        """Return this grid and every finer one that is affordable."""
        limit = _MAX_IMPLICIT_OVERSAMPLE if self.implicit else MAX_OVERSAMPLE
        grids = [self]
        while 2 * grids[-1].oversample <= limit:
            grids.append(grids[-1].finer())
        return grids
