"""From the segments to one point's results, wherever its seeds were stored."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Real
from bla_engine.decisions import METHOD_VERSION
from bla_engine.estimators.linewise import AnySummary
from sweeps.config.points import LEVEL, Address
from sweeps.results import lean_block
from sweeps.results.evaluate import Evaluator
from sweeps.store import dense, entries, lean
from sweeps.store.chunks import Array, ChunkIndex, damaged
from sweeps.store.manifest import Manifest
from sweeps.store.progress import Progress, read_progress
from sweeps.store.segment import Segment
from sweeps.store.storage import Storage

# A segment's progress, a point's number in that segment, and a task that covers it.
Place = tuple[Progress, int, int]

_MOST_CACHED_CHUNKS = 32


@dataclass(frozen=True)
class Found:
    """What the segments hold of one point. If it is "ok", that is a summary or lean results."""

    address: Address
    status: str
    seeds: int
    note: str = ""
    summary: AnySummary | None = None
    results: NDArray[np.void] | None = None
    source: int = 0  # the place in `Collector.progress` of the segment that gave `results`


class Collector:
    """Reads the work that was done when it was made."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage = storage
        self.manifest = manifest
        self.evaluator = Evaluator(manifest)
        usable = (
            each
            for each in read_progress(storage, manifest)
            if each.segment.lean is None or each.segment.lean.method_version == METHOD_VERSION
        )
        self.progress = sorted(usable, key=lambda each: each.segment.first_seed)
        # Neighbouring points share chunks, one in each segment that holds seeds of theirs.
        cached = min(2 + len(self.progress), _MOST_CACHED_CHUNKS)
        self._read = lru_cache(maxsize=cached)(self._read_chunk)

    def _read_chunk(self, array: Array, index: ChunkIndex) -> NDArray[Any]:
        return array.read(self.storage, index)

    def _places(self, address: Address) -> Iterator[Place]:
        """Yield where the point's seeds belong, in ascending order."""
        for each in self.progress:
            number = each.box.find(address)
            if number is not None:
                for block in range(each.segment.blocks):
                    yield each, number, each.segment.task_of(number, block)

    def _entries_around(self, segment: Segment, number: int, task: int) -> Real:
        """Return the entries of the chunk in which a task has stored a point."""
        index = segment.entries_index(number, task)
        return self._read(segment.entries, index).reshape(-1, segment.row_size)

    def _entry(self, segment: Segment, number: int, task: int) -> tuple[str, str, Real]:
        """Return the status, the note and the whole entry of a point that is stored."""
        entry = self._entries_around(segment, number, task)[number % segment.points_per_chunk]
        status = entries.status_of(entry)
        if status not in entries.FINISHED:
            key = segment.entries.key(segment.entries_index(number, task))
            raise damaged(self.storage, key, "lacks a finished point")
        return status, entries.note_of(segment, entry), entry

    def find(self, address: Address) -> Found:
        wanted = self.manifest.seeds_wanted(address)
        return (self._add_up if self.manifest.sums else self._best)(address, wanted)

    def _add_up(self, address: Address, wanted: int) -> Found:
        stored, missing = [], []
        for each, number, task in self._places(address):
            if each.holds(task, number):
                stored.append((each.segment, number, task))
            elif each.segment.seeds_of(task).start < wanted:
                missing.append(each.has_failed(task, number))
            else:
                break  # seeds that are not asked for any more count only up to the first hole
        if missing or not stored:
            return Found(address, "failed" if any(missing) else "pending", wanted)
        total: Any = None  # a summary of either kind
        first_note = ""
        for segment, number, task in stored:
            status, note, entry = self._entry(segment, number, task)
            if status != "ok":
                return Found(address, status, wanted, note)
            part = self.evaluator.unpack(entries.body_of(segment, entry))
            total, first_note = part if total is None else total + part, first_note or note
        return Found(address, "ok", total.count, first_note, total)

    def _best_place(self, address: Address) -> Place | None:
        held = [place for place in self._places(address) if place[0].holds(place[2], place[1])]
        return max(reversed(held), key=lambda place: lean.rank(place[0].segment), default=None)

    def _best(self, address: Address, wanted: int) -> Found:
        place = self._best_place(address)
        if place is None or place[0].segment.seeds < wanted:
            failed = any(
                each.segment.seeds == wanted and each.has_failed(task, number)
                for each, number, task in self._places(address)
            )
            return Found(address, "failed" if failed else "pending", wanted)
        each, number, task = place
        status, note, entry = self._entry(each.segment, number, task)
        if status != "ok":
            return Found(address, status, wanted, note)
        results = lean.results_in(each.segment, entry, self.evaluator.layout)
        source = self.progress.index(each)
        return Found(address, "ok", each.segment.seeds, note, None, results, source)

    def statistics(self, row: Sequence[Found]) -> Real | None:
        """Return the test statistics of a row's levels, or None unless all have estimates."""
        asked = [found for found in row if found.seeds]
        if not asked or any(found.status != "ok" for found in asked):
            return None
        if not self.manifest.sums:
            results = max(asked, key=self._completeness).results
            assert results is not None
            return results[dense.STATISTICS]
        points = [self.manifest.parameters(found.address) for found in asked]
        levels = {p[LEVEL]: f.summary for p, f in zip(points, asked, strict=True) if f.summary}
        return self.evaluator.statistics(levels, points[0])

    def _completeness(self, found: Found) -> tuple[bool, int, int, int]:
        """Rank the copies of a lean row's statistics.

        They differ only if the levels were computed in different runs. The level with the fewest
        seeds was then compared with the most levels. A copy is NaN if it was made from aggregates
        in which the row was unfinished.
        """
        assert found.results is not None
        looks, seeds = lean.rank(self.progress[found.source].segment)
        return not np.isnan(found.results[dense.STATISTICS]).all(), looks, -seeds, found.source

    def block(self, selection: dense.Selection, names: Collection[str]) -> dense.Block:
        """Compute the named variables of the aggregates at the selected points."""
        manifest = self.manifest
        shape = tuple(map(len, selection))
        rows = dense.row_axes(manifest)
        block = {
            name: array.blank(shape[: array.axes] + array.shape[array.axes :])
            for name, array in dense.variables(manifest, dense.plan_aggregates(manifest)).items()
            if name in names
        }
        of_points = block.keys() - {dense.STATISTICS}
        along = [positions.tolist() for positions in selection]
        if self._fill_at_once(block, along):
            return block
        for row in np.ndindex(shape[:rows]):
            levels = []
            for level in np.ndindex(shape[rows:]):
                at = row + level
                levels.append(self.find(manifest.address(list(map(list.__getitem__, along, at)))))
                for name, value in self._values(levels[-1], of_points).items():
                    block[name][at] = value
            if dense.STATISTICS in block and (vector := self.statistics(levels)) is not None:
                block[dense.STATISTICS][row] = vector
        return block

    @cached_property
    def _only_source(self) -> Progress | None:
        """The one segment of a lean store, if it holds in full what was last asked for."""
        manifest = self.manifest
        if manifest.sums or manifest.rounds or len(self.progress) != 1:
            return None
        [only] = self.progress
        finished = len(only.done) == only.segment.tasks and not only.failures
        return only if finished and only.box == manifest.requests[-1] else None

    def _fill_at_once(self, block: dense.Block, along: list[list[int]]) -> bool:
        """Fill a blank block from `_only_source`, where that is all it takes."""
        if (source := self._only_source) is None:
            return False
        segment, addresses = source.segment, map(self.manifest.address, itertools.product(*along))
        numbers = list(map(source.box.find, addresses))
        if not numbers or None in numbers:
            return False

        def chunk_of(number: int) -> Real:
            return self._entries_around(segment, number, segment.task_of(number, 0))

        levels = len(along[-1]) if LEVEL in self.manifest.axes else 1
        by_row = np.array(numbers).reshape(-1, levels)
        return lean_block.fill_block(block, by_row, segment, self.evaluator.layout, chunk_of)

    def _values(self, found: Found, names: Collection[str]) -> dict[str, Any]:
        values = {"status": found.status, "seeds": found.seeds, dense.NOTE: found.note}
        if found.summary is not None:
            values |= self.evaluator.values(found.summary, names)
        elif found.results is not None:
            values |= {name: found.results[name] for name in names if name not in values}
        return {name: value for name, value in values.items() if name in names}

    def per_seed(self, name: str, address: Address, seeds: range, out: NDArray[Any]) -> None:
        """Copy into `out`, of shape (seeds, ..., lines), what is stored of a per-seed variable."""
        for each in self.progress:
            segment, number = each.segment, each.box.find(address)
            if number is None:
                continue
            first = max(seeds.start, segment.first_seed)
            stop = min(seeds.stop, segment.first_seed + segment.seeds)
            while first < stop:
                offset = (first - segment.first_seed) % segment.seeds_per_chunk
                count = min(segment.seeds_per_chunk - offset, stop - first)
                block = (first - segment.first_seed) // segment.seeds_per_task
                if each.holds(segment.task_of(number, block), number):
                    index = segment.per_seed_index(number, first)
                    chunk = self._read(segment.per_seed_arrays[name], index)
                    values = chunk[number % segment.points_per_chunk, offset : offset + count]
                    out[first - seeds.start :][:count] = values
                first += count
