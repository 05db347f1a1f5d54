"""What runs on a worker: compute a tile, write its chunks, mark it done, return a few bytes."""

import os
import pickle
import traceback
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.simulation.engine import Engine, PointSums
from sweeps.config.points import Point
from sweeps.errors import RunError
from sweeps.execution.aggregate import Computed, compute_piece
from sweeps.results.collect import Collector
from sweeps.store import lease
from sweeps.store.chunks import Array, ChunkIndex
from sweeps.store.ledger import Failure, mark_done
from sweeps.store.manifest import read_manifest
from sweeps.store.slab import ROW_CODES, Slab
from sweeps.store.storage import Storage, open_storage
from sweeps.text import shorten
from sweeps.version import __version__


class UnfitWorkerError(RunError):
    """This worker may not write to the store: wrong version, or not this launcher's store."""


@dataclass(frozen=True)
class Job:
    """What the tasks of one stage of one run share."""

    url: str
    token: str
    stage: str  # new for each pass over the store, so that workers read it afresh
    launcher_pid: int
    engine: Engine

    @cached_property
    def storage(self) -> Storage:
        return open_storage(self.url)

    @cached_property
    def collector(self) -> Collector:
        return Collector(self.storage, read_manifest(self.storage))

    def check_lease(self) -> None:
        """Stop a worker that sees another store, or that has outlived its launcher."""
        if not lease.is_current(self.storage, self.token):
            raise UnfitWorkerError(f"it does not see this run's store at {self.url}")


@dataclass(frozen=True)
class Tile:
    slab: Slab
    task: int
    points: list[Point]


def run_tile(version: str, job: bytes, tile: bytes) -> Failure | None:
    """Run one task. An error at one point is returned, and the other points are stored."""
    return compute_tile(_open_job(version, job), pickle.loads(tile))


def run_piece(version: str, job: bytes, piece: bytes) -> Computed:
    """Aggregate one chunk."""
    return compute_piece(_open_job(version, job).collector, pickle.loads(piece))


def _open_job(version: str, pickled: bytes) -> Job:
    if version != __version__:
        raise UnfitWorkerError(f"it has bla-sweeps {__version__} and the launcher has {version}")
    job = _load_job(pickled)
    job.check_lease()
    return job


@lru_cache(maxsize=2)
def _load_job(pickled: bytes) -> Job:
    job: Job = pickle.loads(pickled)
    if job.launcher_pid != os.getpid():  # a caller's own process keeps its threads
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    return job


class _Writer:
    """Writes one chunk after another in a thread, so that computing goes on while a disk syncs."""

    def __init__(self, job: Job, thread: ThreadPoolExecutor) -> None:
        self._job = job
        self._thread = thread
        self._pending: Future[None] | None = None

    def write(self, *chunks: tuple[Array, ChunkIndex, NDArray[Any]]) -> None:
        self.wait()
        self._pending = self._thread.submit(self._write, chunks)

    def wait(self) -> None:
        """Return once all is durable, or raise what a write raised."""
        if self._pending is not None:
            self._pending.result()

    def _write(self, chunks: Iterable[tuple[Array, ChunkIndex, NDArray[Any]]]) -> None:
        for array, index, values in chunks:
            self._job.check_lease()
            array.write(self._job.storage, index, values)
            if "seed" in array.dims:  # aggregating reads only the summaries
                self._job.storage.uncache(array.key(index))


def compute_tile(job: Job, tile: Tile) -> Failure | None:
    with ThreadPoolExecutor(1) as thread:
        writer = _Writer(job, thread)
        errors = _compute_chunks(job, tile, writer)
        writer.wait()
    if errors:
        return Failure(next(iter(errors.values())), sorted(errors), rest_written=True)
    mark_done(job.storage, tile.slab, tile.task)
    return None


def _compute_chunks(job: Job, tile: Tile, writer: _Writer) -> dict[int, str]:
    """Return the error of each point that failed."""
    slab, task = tile.slab, tile.task
    points = dict(zip(slab.points_of(task), tile.points, strict=True))
    errors: dict[int, str] = {}
    for numbers in slab.point_chunks(task):
        rows = np.zeros((slab.points_per_chunk, slab.row_size))
        unfinished: dict[int, PointSums] = {}
        seed_chunks = slab.seed_chunks(task)
        for seeds in seed_chunks:
            per_seed = {name: array.blank() for name, array in slab.per_seed_arrays.items()}
            for i, number in enumerate(numbers):
                if number in errors:
                    continue
                try:
                    sums = unfinished.pop(number, None) or PointSums(job.engine, points[number])
                    with np.errstate(all="ignore"):
                        sums.add(seeds, {name: values[i] for name, values in per_seed.items()})
                    if seeds is seed_chunks[-1]:
                        _pack(sums, rows[i])
                    else:
                        unfinished[number] = sums
                except (Exception, SystemExit) as error:  # a user's simulator may raise anything
                    errors[number] = describe_error(error)
                    rows[i, 0] = ROW_CODES["failed"]
            index = slab.per_seed_index(numbers[0], seeds[0])
            writer.write(*((a, index, per_seed[name]) for name, a in slab.per_seed_arrays.items()))
        writer.write((slab.summaries, slab.summaries_index(numbers[0], task), rows.ravel()))
    return errors


def _pack(sums: PointSums, row: NDArray[Any]) -> None:
    row[0] = ROW_CODES[sums.status]
    if sums.status == "ok":
        packed = sums.summary().pack()
        row[1 : 1 + len(packed)] = packed


def describe_error(error: BaseException) -> str:
    """Say what was raised and where, in one line."""
    text = shorten(" ".join(f"{type(error).__name__}: {error}".split()), 500)
    frames = traceback.extract_tb(error.__traceback__)
    if not frames:
        return text
    return f"{text} ({os.path.basename(frames[-1].filename)}, line {frames[-1].lineno})"
