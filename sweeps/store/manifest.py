"""The root attributes: what a store holds. Replacing them is the one step that commits a change."""

import json
import platform
import zlib
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import InputError
from bla_engine.estimators.settings import Settings
from sweeps.config.points import Box, Point, Values
from sweeps.errors import DamagedStoreError
from sweeps.store.chunks import METADATA, group_metadata
from sweeps.store.slab import Slab
from sweeps.store.storage import Folder, Storage
from sweeps.version import __version__

FORMAT = "bla-sweeps"
FORMAT_VERSION = 1

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray")


@dataclass(frozen=True)
class Aggregates:
    """The state of the dense arrays, which are derived from the slabs."""

    chunk: list[int]  # along the axes
    contrast_size: int
    method_version: int
    complete: bool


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
    slabs: list[tuple[Box, Slab]]
    runs: list[dict[str, Any]]  # date and library versions of each run that added work
    aggregates: Aggregates | None = None

    @cached_property
    def values(self) -> dict[str, Values]:
        """Every value that each parameter has had, ascending."""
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
    def aggregated(self) -> bool:
        return self.aggregates is not None and self.aggregates.complete

    @property
    def summary_bytes(self) -> int:
        """What aggregating has to read."""
        return sum(slab.summaries.nbytes for _, slab in self.slabs)

    def seeds_wanted(self, point: Point) -> int:
        """Return the seeds last asked for at `point`; 0 if no run has asked for it."""
        asked = (box.seeds.stop for box in reversed(self.requests) if box.find(point) is not None)
        return next(asked, 0)


def run_record() -> dict[str, Any]:
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {FORMAT: __version__, "python": platform.python_version(), **versions},
    }


def write_manifest(storage: Storage, manifest: Manifest) -> None:
    body = {name: getattr(manifest, name) for name in manifest.__dataclass_fields__}
    config = body.pop("config")
    body["requests"] = [box.to_json() for box in manifest.requests]
    body["slabs"] = [{"box": box.to_json(), **asdict(slab)} for box, slab in manifest.slabs]
    body["aggregates"] = manifest.aggregates and asdict(manifest.aggregates)
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "config": config,
        "versions": manifest.runs[-1]["versions"],
        "manifest": body,
        "checksum": _checksum(config, body),
    }
    storage.put(METADATA, group_metadata(attributes))


def _checksum(config: Any, body: Any) -> int:
    return zlib.crc32(json.dumps([config, body], sort_keys=True).encode())


def find_manifest(storage: Storage) -> Manifest | None:
    """Return the store's manifest, or None where a store may be created.

    Raises InputError if the place holds anything else.
    """
    data = storage.get(METADATA)
    if data is None:
        if not (storage.names() or (isinstance(storage, Folder) and storage.path.is_file())):
            return None
        data = storage.get(METADATA) or b""  # another launcher may have made it just now
    try:
        attributes = json.loads(data)["attributes"]
        ours = attributes["format"] == FORMAT
    except (ValueError, KeyError, TypeError, RecursionError):
        attributes, ours = {}, FORMAT.encode() in data
    if not ours:
        raise InputError(
            f"{storage.url} holds something that is not a bla-sweeps store, and is left as it is. "
            "Choose another path."
        )
    version = attributes.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{storage.url} has store format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade to a newer bla-sweeps."
        )
    try:
        return _parse(attributes)
    except (ValueError, KeyError, TypeError):
        raise DamagedStoreError(
            f"{storage.url} is damaged: its {METADATA}, which says what it holds, fails its check. "
            "Restore that file from a copy, or run into a new path."
        ) from None


def _parse(attributes: dict[str, Any]) -> Manifest:
    config, body = attributes["config"], dict(attributes["manifest"])
    if attributes["checksum"] != _checksum(config, body):
        raise ValueError("checksum")
    body["requests"] = [Box.from_json(box) for box in body["requests"]]
    body["slabs"] = [(Box.from_json(slab.pop("box")), Slab(**slab)) for slab in body["slabs"]]
    body["aggregates"] = body["aggregates"] and Aggregates(**body["aggregates"])
    manifest = Manifest(config=config, **body)
    # These become paths, and a store may come from anyone.
    if not all(name.isidentifier() for name in manifest.axes):
        raise ValueError("axis name")
    if not all(str(slab.name).isalnum() for _, slab in manifest.slabs):
        raise ValueError("slab name")
    return manifest


def read_manifest(storage: Storage) -> Manifest:
    manifest = find_manifest(storage)
    if manifest is None:
        raise InputError(f"There is no store at {storage.url}. Check the path, or run `bla run`.")
    return manifest
