"""How far a store has come, and what went wrong in it."""

import contextlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from bla_engine.errors import Caveat, InputError
from sweeps.config.points import Point, describe_point
from sweeps.errors import DamagedStoreError
from sweeps.results.reader import Reader
from sweeps.store import lease
from sweeps.store.ledger import Ledger
from sweeps.store.manifest import Manifest, read_manifest
from sweeps.store.storage import Location, Storage, open_storage
from sweeps.store.verify import find_damage, mark_damage
from sweeps.text import counted

STATUSES = ("ok", "unstable", "diverged", "failed", "pending")

_FAILURES_SHOWN = 3


@dataclass(frozen=True)
class FailedTask:
    points: list[Point]
    seeds: tuple[int, int]  # the first and the last
    error: str

    def __str__(self) -> str:
        more = f" and {len(self.points) - 1} more" if len(self.points) > 1 else ""
        where = describe_point(self.points[0]) or "the only point"
        return f"{where}{more}, seeds {self.seeds[0]}-{self.seeds[1]}: {self.error}"


@dataclass(frozen=True)
class Status:
    """Tasks and realisations count the latest config's work; points count the whole store."""

    store: str
    state: str  # complete, running, incomplete, failed or damaged
    tasks: dict[str, int]
    realisations: dict[str, int]
    points: dict[str, int] | None  # by status; known once the store is aggregated
    warnings: list[str]
    failures: list[FailedTask]
    launcher: dict[str, Any] | None
    damaged: list[str] | None  # None unless verified

    def describe_failures(self) -> str:
        lines = [f"  {failure}" for failure in self.failures[:_FAILURES_SHOWN]]
        if len(self.failures) > _FAILURES_SHOWN:
            lines.append("  `bla status --format json` lists them all.")
        return "\n".join([f"{counted(len(self.failures), 'task')} failed:", *lines])


def read_status(store: Location, *, verify: bool = False) -> Status:
    """Report on a store. With `verify`, also check every chunk and mark damage for the next run."""
    storage = open_storage(store)
    damaged = _verify(storage) if verify else None
    manifest = read_manifest(storage)
    tasks, realisations, failures = _progress(storage, manifest)
    holder = lease.read_holder(storage)
    launcher = {"host": holder.host, "pid": holder.pid} if holder and holder.seems_alive() else None
    points, warnings = None, list[str]()
    if manifest.aggregated and not damaged:
        points, warnings = _points(Reader(store))
    conditions = {
        "damaged": damaged,
        "running": launcher,
        "failed": failures,
        "incomplete": tasks["pending"] or not manifest.aggregated,
    }
    state = next((state for state, holds in conditions.items() if holds), "complete")
    return Status(
        storage.url, state, tasks, realisations, points, warnings, failures, launcher, damaged
    )


def _verify(storage: Storage) -> list[str]:
    manifest = read_manifest(storage)
    damage = find_damage(storage, manifest)
    if damage.keys:
        # A store that is in use or read-only cannot be marked, and is reported all the same.
        with contextlib.suppress(InputError, OSError), lease.hold(storage, note=lambda _: None):
            mark_damage(storage, read_manifest(storage), damage)
    return damage.keys


def _progress(
    storage: Storage, manifest: Manifest
) -> tuple[dict[str, int], dict[str, int], list[FailedTask]]:
    simulated = manifest.source == "simulation"
    tasks = dict.fromkeys(("total", "done", "failed", "pending"), 0)
    realisations = dict(tasks)
    failures = []
    for box, slab in manifest.slabs:
        request = manifest.requests[-1] if simulated else box
        ledger = Ledger(storage, box, slab)
        outstanding = set(ledger.outstanding(request))
        for task in ledger.wanted(request):
            state = "pending" if task in outstanding else "done"
            if task in outstanding and (failure := ledger.failures.get(task)):
                state = "failed"
                points = map(box.point, ledger.within(request, failure.points))
                seeds = slab.seeds_of(task)
                failures.append(
                    FailedTask(
                        [{name: point[name] for name in manifest.axes} for point in points],
                        (seeds[0], seeds[-1]),
                        failure.error,
                    )
                )
            for key in ("total", state):
                tasks[key] += 1
                realisations[key] += ledger.realisations(task)
    return tasks, realisations, failures


def _points(reader: Reader) -> tuple[dict[str, int] | None, list[str]]:
    points = Counter(dict.fromkeys(STATUSES, 0))
    caveats: Counter[Caveat] = Counter()
    try:
        for _, block in reader.blocks(["status", "seeds", "caveats"]):
            points.update(block["status"][block["seeds"] > 0].tolist())
            caveats.update({flag: np.count_nonzero(block["caveats"] & flag) for flag in Caveat})
    except DamagedStoreError:
        if read_manifest(reader.storage) == reader.manifest:
            raise
        return None, []  # a run has just begun to replace the aggregates
    return dict(points), [
        f"At {counted(count, 'point')}, {flag.messages()[0]}."
        for flag, count in caveats.items()
        if count
    ]
