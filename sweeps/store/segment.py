"""A segment: the output of one box of realisations, cut into tasks that share no chunk.

A segment never changes once it is planned. A sweep grows by gaining segments.
"""

import uuid
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sweeps.store.chunks import TEXT, Array, ChunkIndex, group_metadata
from sweeps.store.storage import Storage

WORK = "work"
CHANNEL_DIMS = ("output", "input")

PER_SEED_TYPES = {"G": "<c16", "var_noise": "<f8", "var_total": "<f8"}


@dataclass(frozen=True)
class Lean:
    """How the test statistics of a segment without sums were made. They cannot be made again."""

    method_version: int
    looks: int


@dataclass(frozen=True)
class Segment:
    """Task t covers the points of tile t // blocks and the seeds of block t % blocks.

    A task of a lean segment has whole Table I rows: every level, with all its seeds.
    """

    name: str
    points: int
    first_seed: int
    seeds: int
    lines: int
    row_size: int  # float64 values in a point's entry (see entries.py)
    per_seed: bool
    points_per_chunk: int
    points_per_task: int  # a multiple of points_per_chunk
    seeds_per_chunk: int
    seeds_per_task: int  # a multiple of seeds_per_chunk
    note_size: int = 0  # the part of `row_size` that holds the note
    channels: tuple[int, ...] = ()  # outputs and inputs, if there are several
    lean: Lean | None = None

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Segment":
        segment = cls(**data)
        lean = Lean(**data["lean"]) if data.get("lean") else None
        return replace(segment, channels=tuple(segment.channels), lean=lean)

    @property
    def blocks(self) -> int:
        return -(-self.seeds // self.seeds_per_task)

    @property
    def tasks(self) -> int:
        return -(-self.points // self.points_per_task) * self.blocks

    def task_of(self, point: int, block: int) -> int:
        return point // self.points_per_task * self.blocks + block

    def points_of(self, task: int) -> range:
        first = task // self.blocks * self.points_per_task
        return range(first, min(first + self.points_per_task, self.points))

    def seeds_of(self, task: int) -> range:
        first = task % self.blocks * self.seeds_per_task
        stop = min(first + self.seeds_per_task, self.seeds)
        return range(self.first_seed + first, self.first_seed + stop)

    def point_chunks(self, task: int) -> list[range]:
        return split(self.points_of(task), self.points_per_chunk)

    def seed_chunks(self, task: int) -> list[range]:
        return split(self.seeds_of(task), self.seeds_per_chunk)

    def entries_index(self, point: int, task: int) -> ChunkIndex:
        return (point // self.points_per_chunk * self.blocks + task % self.blocks,)

    def per_seed_index(self, point: int, seed: int) -> ChunkIndex:
        seed_chunk = (seed - self.first_seed) // self.seeds_per_chunk
        return (point // self.points_per_chunk, seed_chunk, *[0] * len(self.channels), 0)

    def chunks_of(self, points: range, task: int) -> list[tuple[Array, ChunkIndex]]:
        """List the chunks that a task writes for one of its `point_chunks`."""
        return [(self.entries, self.entries_index(points[0], task))] + [
            (array, self.per_seed_index(points[0], seeds[0]))
            for seeds in self.seed_chunks(task)
            for array in self.per_seed_arrays.values()
        ]

    @property
    def path(self) -> str:
        return f"{WORK}/{self.name}"

    @cached_property
    def entries(self) -> Array:
        # One dimension, because Zarr spends a folder per chunk on every further one.
        chunk = self.points_per_chunk * self.row_size
        chunks = -(-self.points // self.points_per_chunk) * self.blocks
        name = "results" if self.lean else "summaries"
        return Array(f"{self.path}/{name}", ("packed",), (chunks * chunk,), (chunk,))

    @cached_property
    def per_seed_arrays(self) -> dict[str, Array]:
        dims = ("point", "seed", *CHANNEL_DIMS[: len(self.channels)], "frequency")
        shape = (self.points, self.seeds, *self.channels, self.lines)
        chunk = (self.points_per_chunk, self.seeds_per_chunk, *self.channels, self.lines)
        return {
            name: Array(f"{self.path}/{name}", dims, shape, chunk, dtype)
            for name, dtype in PER_SEED_TYPES.items()
            if self.per_seed
        }

    @cached_property
    def done(self) -> Array:
        return Array(f"{self.path}/done", ("task",), (self.tasks,), (1,), "u1", 0)

    @cached_property
    def failures(self) -> Array:
        return Array(f"{self.path}/failures", ("task",), (self.tasks,), (1,), TEXT, "")

    @property
    def data_arrays(self) -> list[Array]:
        """The arrays that a finished segment fills."""
        return [self.entries, *self.per_seed_arrays.values(), self.done]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.data_arrays)

    def create(self, storage: Storage) -> None:
        """Write whatever metadata the segment lacks."""
        if storage.get(f"{self.path}/zarr.json") != group_metadata():
            storage.put(f"{self.path}/zarr.json", group_metadata())
        for array in (*self.data_arrays, self.failures):
            if not array.has_metadata(storage):
                array.create(storage)


def new_name() -> str:
    """Random, so that a worker left from a deleted store cannot hit a new one's chunks."""
    return uuid.uuid4().hex[:12]


def split(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]
