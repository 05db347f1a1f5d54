"""Which of a slab's tasks are done, and which have failed."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from sweeps.config.points import Box
from sweeps.errors import DamagedStoreError
from sweeps.store.slab import Slab
from sweeps.store.storage import Storage


@dataclass(frozen=True)
class Failure:
    """Why a task was given up."""

    error: str
    points: list[int]  # the slab's points that failed
    rest_written: bool  # whether the task's other points were stored


def mark_done(storage: Storage, slab: Slab, task: int) -> None:
    # Losing the mark in a power cut only repeats the task, so it need not wait for the disk.
    slab.done.write(storage, (task,), np.ones(1), durable=False)


def unmark(storage: Storage, slab: Slab, task: int) -> None:
    storage.delete(slab.done.key((task,)))
    clear_failure(storage, slab, task)


def record_failure(storage: Storage, slab: Slab, task: int, failure: Failure) -> None:
    slab.failures.write(storage, (task,), np.array([json.dumps(asdict(failure))], dtype=object))


def clear_failure(storage: Storage, slab: Slab, task: int) -> None:
    storage.delete(slab.failures.key((task,)))


class Ledger:
    """A slab's progress at the moment it was read."""

    def __init__(self, storage: Storage, box: Box, slab: Slab) -> None:
        self.box = box
        self.slab = slab
        self.done = slab.done.written(storage)
        self.failures: dict[int, Failure] = {}
        for task in sorted(slab.failures.written(storage) - self.done):
            try:
                self.failures[task] = Failure(**json.loads(slab.failures.read(storage, (task,))[0]))
            except DamagedStoreError:
                continue  # cleared a moment ago, or unreadable: either way the task is pending

    def holds(self, task: int, point: int) -> bool:
        """Tell whether the task has stored this point."""
        if failure := self.failures.get(task):
            return failure.rest_written and point not in failure.points
        return task in self.done

    def wanted(self, request: Box) -> Iterator[int]:
        """Yield the tasks that hold realisations of `request`."""
        slab = self.slab
        seeds = min(request.seeds.stop - slab.first_seed, slab.seeds)
        blocks = -(-seeds // slab.seeds_per_task)
        whole = request.has_points_of(self.box)
        for first in range(0, slab.tasks, slab.blocks):
            if whole or self.within(request, slab.points_of(first)):
                yield from range(first, first + blocks)

    def outstanding(self, request: Box) -> Iterator[int]:
        """Yield the tasks that `request` still needs."""
        for task in self.wanted(request):
            failure = self.failures.get(task)
            if failure and failure.rest_written and not self.within(request, failure.points):
                continue  # only points that the config has since dropped are missing
            if task not in self.done:
                yield task

    def within(self, request: Box, points: range | list[int]) -> list[int]:
        """Return those of the slab's points that `request` asks for."""
        return [point for point in points if request.find(self.box.point(point)) is not None]

    def realisations(self, task: int) -> int:
        return len(self.slab.points_of(task)) * len(self.slab.seeds_of(task))
