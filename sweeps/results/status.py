"""How far a store has come, and what went wrong in it."""

import contextlib
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bla_engine.errors import Caveat, InputError
from sweeps.config.points import Point, describe_point
from sweeps.errors import DamagedStoreError
from sweeps.results.reader import Reader
from sweeps.store import dense, lease
from sweeps.store.commit import read_manifest
from sweeps.store.manifest import Manifest
from sweeps.store.progress import read_progress
from sweeps.store.storage import Location, Storage, open_storage
from sweeps.store.verify import find_damage, mark_damage
from sweeps.text import counted

STATUSES = ("ok", "unstable", "diverged", "failed", "pending")

_NOTES_SHOWN = 5
_NOTES_COUNTED = 1000  # each point may have a note of its own, and memory must not grow with them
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
    slow: list[str]  # points of a running launcher that take far longer than the rest
    divergence: list[str]  # its causes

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
    counts = _count_points(Reader(store)) if manifest.aggregated and not damaged else _PointCounts()
    conditions = {
        "damaged": damaged,
        "running": launcher,
        "failed": failures,
        "incomplete": tasks["pending"] or not manifest.aggregated,
    }
    state = next((state for state, holds in conditions.items() if holds), "complete")
    return Status(
        store=storage.url,
        state=state,
        tasks=tasks,
        realisations=realisations,
        points=dict(counts.points) or None,
        warnings=counts.warnings(),
        failures=failures,
        launcher=launcher,
        damaged=damaged,
        slow=lease.read_slow_points(storage) if launcher else [],
        divergence=_commonest(counts.causes),
    )


def _verify(storage: Storage) -> list[str]:
    manifest = read_manifest(storage)
    damage = find_damage(storage, manifest)
    if damage.keys:
        # A store that is in use or read-only cannot be marked, and is reported all the same.
        with (
            contextlib.suppress(InputError, OSError),
            lease.hold(storage, note=lambda _: None) as token,
        ):
            if read_manifest(storage) == manifest:  # or a run has come in between
                progress = read_progress(storage, manifest)
                mark_damage(lease.guard(storage, token), manifest, damage, progress)
    return damage.keys


def _progress(
    storage: Storage, manifest: Manifest
) -> tuple[dict[str, int], dict[str, int], list[FailedTask]]:
    tasks = dict.fromkeys(("total", "done", "failed", "pending"), 0)
    realisations = dict(tasks)
    failures = []
    for each in read_progress(storage, manifest):
        for task, numbers in each.wanted(manifest.current):
            seeds, missing = each.segment.seeds_of(task), each.missing(task, numbers)
            failure = each.failures.get(task)
            failed = sorted(set(missing).intersection(failure.points)) if failure else []
            if failure and failed:
                points = (manifest.parameters(each.box.point(number)) for number in failed)
                shown = [{name: point[name] for name in manifest.varying} for point in points]
                failures.append(FailedTask(shown, (seeds[0], seeds[-1]), failure.error))
            tasks["total"] += 1
            tasks["failed" if failed else "pending" if missing else "done"] += 1
            realisations["total"] += len(seeds) * len(numbers)
            realisations["done"] += len(seeds) * (len(numbers) - len(missing))
            realisations["failed"] += len(seeds) * len(failed)
            realisations["pending"] += len(seeds) * (len(missing) - len(failed))
    # A lean row that has more seeds than are asked for needs no task at all.
    without_task = max(manifest.requests[-1].realisations - realisations["total"], 0)
    for key in ("total", "done"):
        realisations[key] += without_task
    return tasks, realisations, failures


@dataclass
class _PointCounts:
    """How many points have each status, each caveat and each note."""

    points: Counter[str] = field(default_factory=Counter)
    caveats: Counter[Caveat] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)  # of points that are "ok"
    causes: Counter[str] = field(default_factory=Counter)  # the notes of the others

    def warnings(self) -> list[str]:
        return [
            f"At {counted(count, 'point')}, {flag.messages()[0]}."
            for flag, count in self.caveats.items()
            if count
        ] + _commonest(self.notes)


def _commonest(notes: Counter[str]) -> list[str]:
    common = [(note, count) for note, count in notes.most_common(_NOTES_SHOWN + 1) if note]
    lines = [f"At {counted(count, 'point')}: {note}" for note, count in common[:_NOTES_SHOWN]]
    if len(notes.keys() - {""}) > _NOTES_SHOWN:
        lines.append("Further points have other notes; `bla table` gives each row's.")
    return lines


def _count_points(reader: Reader) -> _PointCounts:
    counts = _PointCounts(Counter(dict.fromkeys(STATUSES, 0)))
    try:
        for _, block in reader.blocks(["status", "seeds", "caveats", dense.NOTE]):
            status, notes, caveats = block["status"], block[dense.NOTE], block["caveats"]
            counts.points.update(status[block["seeds"] > 0].tolist())
            counts.caveats.update({flag: np.count_nonzero(caveats & int(flag)) for flag in Caveat})
            for counter, chosen in (
                (counts.notes, status == "ok"),
                (counts.causes, status != "ok"),
            ):
                if len(counter) < _NOTES_COUNTED:
                    counter.update(notes[chosen].tolist())
                else:
                    counter.update(note for note in notes[chosen].tolist() if note in counter)
    except DamagedStoreError:
        if read_manifest(reader.storage) == reader.manifest:
            raise
        return _PointCounts()  # a run has just begun to replace the aggregates
    return counts
