"""Which of a segment's tasks are done, which have failed, and which a config still needs."""

import contextlib
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bla_engine.arrays import Mask
from sweeps.config.points import Box
from sweeps.errors import DamagedStoreError
from sweeps.store.manifest import Manifest
from sweeps.store.segment import Segment
from sweeps.store.storage import Storage


@dataclass(frozen=True)
class Failure:
    """Why a task has not stored all its points. Points are numbered within the segment."""

    error: str
    points: list[int]  # that failed
    rest_written: bool  # whether the task's other points were stored
    skipped: list[int] = field(default_factory=list)  # not run, as the config had dropped them
    worth_retrying: bool = True  # within the same run


def mark_done(storage: Storage, segment: Segment, task: int) -> None:
    # Losing the mark in a power cut only repeats the task, so it need not wait for the disk.
    segment.done.write(storage, (task,), np.ones(1), durable=False)


class Progress:
    """A segment's progress when it was read, and what has been recorded through it since."""

    def __init__(self, box: Box, segment: Segment, looks: int) -> None:
        self.box = box
        self.segment = segment
        self.done: set[int] = set()
        self.failures: dict[int, Failure] = {}
        self._looks = looks

    def holds(self, task: int, point: int) -> bool:
        """Tell whether the task has stored this point."""
        if failure := self.failures.get(task):
            return failure.rest_written and not (
                point in failure.points or point in failure.skipped
            )
        return task in self.done

    def has_failed(self, task: int, point: int) -> bool:
        return task in self.failures and point in self.failures[task].points

    def held(self, task: int) -> list[int]:
        """Return the points that the task has stored."""
        points, failure = self.segment.points_of(task), self.failures.get(task)
        if failure and failure.rest_written:
            return sorted(set(points).difference(failure.points, failure.skipped))
        return list(points) if task in self.done else []

    def wanted(self, requests: Sequence[Box]) -> Iterator[tuple[int, Sequence[int]]]:
        """Yield each task that has realisations of the requests, and at which of its points."""
        segment = self.segment
        inside: list[tuple[int, Mask | None]] = [
            (box.seeds.stop, None if box.has_points_of(self.box) else self.box.inside(box))
            for box in requests
            if self.serves(box)
        ]
        for task in range(segment.tasks if inside else 0):
            points, first_seed = segment.points_of(task), segment.seeds_of(task).start
            masks = [mask for stop, mask in inside if first_seed < stop]
            parts = [mask[points.start : points.stop] for mask in masks if mask is not None]
            if len(parts) < len(masks):
                yield task, points
            elif chosen := np.flatnonzero(np.any(parts, axis=0)).tolist():
                yield task, [points[i] for i in chosen]

    def serves(self, request: Box) -> bool:
        """Tell whether this segment's tasks can do work that `request` asks for."""
        if self.segment.lean is None:
            return self.segment.first_seed < request.seeds.stop
        return self.segment.seeds == request.seeds.stop and self.compares_levels_of(request)

    def compares_levels_of(self, request: Box) -> bool:
        """Tell whether the statistics of this lean segment are valid for the request's rows."""
        assert self.segment.lean is not None
        has_levels = set(request.level_values) <= set(self.box.level_values)
        return has_levels and self.segment.lean.looks == self._looks

    def missing(self, task: int, points: Sequence[int]) -> Sequence[int]:
        """Return those of the task's `points` that it has not stored."""
        if task in self.failures:
            return sorted(set(points).difference(self.held(task)))
        return [] if task in self.done else points

    def outstanding(self, requests: Sequence[Box]) -> Iterator[tuple[int, Sequence[int]]]:
        """Yield each task that must run, with the points that it must compute.

        A task writes its chunks whole, so those include the points that it has already stored.
        """
        for task, points in self.wanted(requests):
            if self.missing(task, points):
                yield task, sorted({*points, *self.held(task)}) if task in self.failures else points

    def realisations(self, tasks: Iterable[tuple[int, Sequence[int]]]) -> int:
        """Count what `wanted` or `outstanding` yields."""
        return sum(len(self.segment.seeds_of(task)) * len(points) for task, points in tasks)

    def record(self, storage: Storage, task: int, failure: Failure | None) -> None:
        """Note how a task ended. A task that succeeds has written its own mark."""
        if failure is not None:
            text = np.array([json.dumps(asdict(failure))], dtype=object)
            self.segment.failures.write(storage, (task,), text)
            self.failures[task] = failure
        else:
            self.done.add(task)
            if self.failures.pop(task, None):
                storage.delete(self.segment.failures.key((task,)))

    def forget(self, storage: Storage, task: int) -> None:
        """Make a task pending again."""
        storage.delete(self.segment.done.key((task,)))
        storage.delete(self.segment.failures.key((task,)))
        self.done.discard(task)
        self.failures.pop(task, None)

    def read_failure(self, storage: Storage, task: int) -> None:
        # If it was cleared a moment ago, or is unreadable, the task is pending.
        with contextlib.suppress(DamagedStoreError):
            text = self.segment.failures.read(storage, (task,))[0]
            self.failures[task] = Failure(**json.loads(text))

    def to_json(self) -> dict[str, Any]:
        runs = itertools.groupby(enumerate(sorted(self.done)), lambda pair: pair[1] - pair[0])
        spans = [[task for _, task in run] for _, run in runs]
        return {
            "done": [[span[0], span[-1] + 1] for span in spans],
            "failures": [[task, asdict(failure)] for task, failure in self.failures.items()],
        }


def read_progress(storage: Storage, manifest: Manifest) -> list[Progress]:
    """Return each segment's progress, from the manifest if it has it, or else from the marks."""
    found = carry_over([], manifest)
    for each in found:
        if known := manifest.progress.get(each.segment.name):
            each.done = {task for span in known["done"] for task in range(*span)}
            each.failures = {task: Failure(**failure) for task, failure in known["failures"]}
        else:
            each.done = each.segment.done.written(storage)
            for task in sorted(each.segment.failures.written(storage) - each.done):
                each.read_failure(storage, task)
    return found


def carry_over(progress: list[Progress], manifest: Manifest) -> list[Progress]:
    """Return the progress of the segments of a later manifest. New segments have none."""
    before = {each.segment.name: each for each in progress}
    after = [Progress(box, segment, manifest.looks) for box, segment in manifest.segments]
    for each in after:
        if known := before.get(each.segment.name):
            each.done, each.failures = known.done, known.failures
    return after


def holds_results(storage: Storage, manifest: Manifest) -> bool:
    """Tell whether any point is stored. A "no" can replace a store, so it trusts no listing."""
    for each in read_progress(storage, manifest):
        for task in range(each.segment.tasks):
            if task not in each.done and task not in each.failures:
                if storage.get(each.segment.done.key((task,))) is not None:
                    return True
                each.read_failure(storage, task)
            if each.held(task):
                return True
    return False
