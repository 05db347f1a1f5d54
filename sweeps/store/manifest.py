"""What a store holds. Replacing the manifest is the one step that commits a change."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.estimators.settings import Settings
from sweeps.config.points import POINT, Address, Box, Point, Values, parameters_at
from sweeps.config.schedule import Schedule
from sweeps.store.segment import Segment
from sweeps.version import __version__

FORMAT = "bla-sweeps"
FORMAT_VERSION = 2

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray")


@dataclass(frozen=True)
class Aggregates:
    """The state of the arrays with one dimension per axis, which are derived from the segments."""

    chunk: list[int]  # along the axes
    statistics_size: int
    method_version: int
    complete: bool
    format_version: int = FORMAT_VERSION  # of their layout
    # Chunks that hold only the fill value. Zarr deletes those when a user writes an array again.
    blank: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Manifest:
    source: str  # "simulation" or "measurement"
    config: dict[str, Any]  # of the latest run
    identity: dict[str, Any]  # equal in every run
    estimator: dict[str, Any]
    samples: int
    periods: int
    fs: float
    lines: list[int]
    gap_lines: list[int]
    per_seed: bool
    axes: list[str]
    requests: list[Box]  # what has been asked for, the latest last
    segments: list[tuple[Box, Segment]]
    runs: list[dict[str, Any]]  # date and library versions of each run that added work
    aggregates: Aggregates | None = None

    # Format 1 lacks the rest, and means these defaults.
    sums: bool = True
    listed: dict[str, Values] = field(default_factory=dict)
    schedule: Schedule | None = None  # of the latest request
    rounds: list[Box] = field(default_factory=list)  # what the schedule has added to that request
    looks: int = 1  # the most times that any schedule may have judged a row
    outputs: list[str] | None = None  # both None with one input and one output
    inputs: list[str] | None = None
    unit: str | None = None  # of G
    continuous: bool | None = None  # of a measurement: whether G is best modelled in s
    # By segment, what the launcher knew when no task was running. It overrides the tasks' marks,
    # of which a network file system may give an old listing.
    progress: dict[str, Any] = field(default_factory=dict)
    revision: str = ""  # new with each `progress`, so that a worker can tell an old manifest

    @cached_property
    def values(self) -> dict[str, Values]:
        """Every value that each axis and fixed parameter has had, ascending."""
        return {
            name: tuple(sorted({value for box in self.requests for value in box.values[name]}))
            for name in self.requests[-1].values
        }

    @cached_property
    def fixed(self) -> Point:
        return {name: values[0] for name, values in self.values.items() if name not in self.axes}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.values[name]) for name in self.axes)

    @property
    def varying(self) -> list[str]:
        """The parameters that tell points apart."""
        return [*self.listed, *(name for name in self.axes if name != POINT or not self.listed)]

    @property
    def channels(self) -> tuple[int, ...]:
        """The numbers of outputs and inputs, or () with one of each."""
        return (len(self.outputs), len(self.inputs)) if self.outputs and self.inputs else ()

    @cached_property
    def settings(self) -> Settings:
        return Settings(**self.estimator)

    @cached_property
    def excited(self) -> Index:
        return np.array(self.lines, dtype=np.int64)

    @cached_property
    def gaps(self) -> Index:
        return np.array(self.gap_lines, dtype=np.int64)

    @cached_property
    def frequency(self) -> Real:
        return self.excited.astype(np.float64) * self.fs / self.samples

    @property
    def fixed_settle(self) -> int | None:
        """The settling periods of every point, or None if each point has found its own."""
        if self.identity.get("sweep", {}).get("find_settling"):
            return None
        return self.identity.get("excitation", {}).get("settle", 0)

    @property
    def aggregated(self) -> bool:
        return self.aggregates is not None and self.aggregates.complete

    @property
    def entry_bytes(self) -> int:
        """What aggregating has to read."""
        return sum(segment.entries.nbytes for _, segment in self.segments)

    @property
    def current(self) -> list[Box]:
        """What the latest config asks for."""
        return [self.requests[-1], *self.rounds] if self.source == "simulation" else self.requests

    def address(self, positions: Sequence[int]) -> Address:
        """Return the point at these positions along the axes."""
        along = zip(self.axes, positions, strict=True)
        return self.fixed | {name: self.values[name][i] for name, i in along}

    def parameters(self, address: Address) -> Point:
        return parameters_at(address, self.listed)

    def seeds_wanted(self, address: Address) -> int:
        """Return the seeds last asked for at a point; 0 if no run has asked for it."""
        latest_first = reversed([*self.requests, *self.rounds])
        return next((box.seeds.stop for box in latest_first if box.find(address) is not None), 0)


def run_record() -> dict[str, Any]:
    return {"date": datetime.now(UTC).isoformat(timespec="seconds"), "versions": _versions()}


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {FORMAT: __version__, "python": platform.python_version(), **libraries}
