"""A lean store keeps each result once: in its segment during a run, and then in the aggregates."""

import contextlib
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Real
from sweeps.errors import DamagedStoreError
from sweeps.store import dense, entries
from sweeps.store.aggregates import StoredAggregates
from sweeps.store.chunks import ChunkIndex
from sweeps.store.manifest import Manifest
from sweeps.store.progress import Progress
from sweeps.store.segment import Segment
from sweeps.store.storage import Storage

_NOT_IN_BODY = ("status", "seeds", dense.NOTE)


def body_type(manifest: Manifest) -> np.dtype[np.void]:
    """Return the layout of the body of an entry. Each level has a copy of its row's statistics."""
    return np.dtype(
        [
            (name, "<c16" if variable.dtype == "<c16" else "<f8", variable.shape)
            for name, variable in dense.point_variables(manifest).items()
            if name not in _NOT_IN_BODY
        ]
    )


def results_in(segment: Segment, entry: Real, layout: np.dtype[np.void]) -> NDArray[np.void]:
    """Return a view of the entry's body whose fields are the variables."""
    return entries.body_of(segment, entry).view(layout).reshape(())


def drop_entries(storage: Storage, manifest: Manifest) -> None:
    """Delete the entries that complete aggregates repeat."""
    for _, segment in manifest.segments:
        if segment.lean:
            storage.delete(f"{segment.entries.path}/c")


def restore_entries(storage: Storage, manifest: Manifest, progress: list[Progress]) -> None:
    """Copy complete aggregates back into the segments, before the aggregates are given up.

    Where they are damaged, the task becomes pending. A point that several segments hold gets its
    best results in all of them; only the segment that gave those is ever read.
    """
    if manifest.sums or not dense.is_current(manifest):
        return
    source = _Source(storage, manifest)
    lost = []
    for each in progress:
        for task in range(each.segment.tasks):
            try:
                _restore_task(storage, source, each, task)
            except DamagedStoreError:
                lost.append((each, task))
    forget_tasks(storage, progress, lost)


def _restore_task(storage: Storage, source: "_Source", progress: Progress, task: int) -> None:
    segment, held = progress.segment, set(progress.held(task))
    for numbers in segment.point_chunks(task) if held else ():
        index = segment.entries_index(numbers[0], task)
        with contextlib.suppress(DamagedStoreError):
            segment.entries.read(storage, index)
            continue
        chunk = np.zeros((segment.points_per_chunk, segment.row_size))
        for number, entry in zip(numbers, chunk, strict=False):
            if number in held:
                source.fill(segment, entry, progress.box.point(number))
        segment.entries.write(storage, index, chunk.ravel())


def rank(segment: Segment) -> tuple[int, int]:
    """Of the lean segments that hold a point, the last of the highest rank gives its results."""
    return segment.lean.looks if segment.lean else 0, segment.seeds


def forget_tasks(
    storage: Storage, progress: list[Progress], lost: list[tuple[Progress, int]]
) -> None:
    """Make tasks pending, and with them the lean tasks of no higher rank that share a point.

    Otherwise such a task's entry, which may be a copy of the lost one, would take its place.
    """
    while lost:
        each, task = lost.pop()
        points = [each.box.point(number) for number in each.held(task) if each.segment.lean]
        each.forget(storage, task)
        for other in (p for p in progress if rank(p.segment) <= rank(each.segment)):
            numbers = (number for number in map(other.box.find, points) if number is not None)
            tasks = {other.segment.task_of(number, 0) for number in numbers}
            lost += [(other, shared) for shared in tasks if other.held(shared)]


class _Source:
    """Complete aggregates, a point at a time."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self._stored = StoredAggregates(storage, manifest)
        self._layout = body_type(manifest)
        self._positions = {
            name: {value: i for i, value in enumerate(manifest.values[name])}
            for name in manifest.axes
        }
        self._chunks = lru_cache(maxsize=4)(self._read)

    def _read(self, index: ChunkIndex) -> dense.Block:
        return {
            name: self._stored.read_chunk(array, dense.own_index(array, index))
            for name, array in self._stored.variables.items()
        }

    def fill(self, segment: Segment, entry: Real, address: dict[str, float]) -> None:
        steps = zip(self._positions.items(), self._stored.plan.chunk, strict=True)
        places = [divmod(positions[address[name]], step) for (name, positions), step in steps]
        block = self._chunks(tuple(chunk for chunk, _ in places))
        at = tuple(offset for _, offset in places)
        values: dict[str, Any] = {
            name: block[name][at[: array.axes]] for name, array in self._stored.variables.items()
        }
        if values["status"] not in entries.FINISHED:
            raise DamagedStoreError("the aggregates show no result at this point")
        entries.label(segment, entry, values["status"], values[dense.NOTE])
        results = results_in(segment, entry, self._layout)
        for name in self._layout.names or ():
            results[name] = values[name]
