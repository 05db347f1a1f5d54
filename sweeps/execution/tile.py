"""One task on a worker: compute its points, write its chunks, and mark it done."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Real
from bla_engine.estimators.linewise import AnySummary
from bla_engine.simulation.engine import Engine, PointSums
from sweeps.config.points import LEVEL, Box, Listed, Point, parameters_at
from sweeps.execution.background import in_background
from sweeps.execution.watch import working_on
from sweeps.results.evaluate import Evaluator
from sweeps.store import dense, entries, lean
from sweeps.store.chunks import Array, ChunkIndex
from sweeps.store.progress import Failure, mark_done
from sweeps.store.segment import Segment
from sweeps.store.storage import Storage
from sweeps.text import describe_error

Chunk = tuple[Array, ChunkIndex, NDArray[Any]]


@dataclass(frozen=True)
class Tile:
    """A task, and the parameters of those of its points that it computes."""

    segment: Segment
    task: int
    numbers: Sequence[int]  # within the segment
    levels: int  # points per Table I row
    fixed: Point
    varying: dict[str, Real]  # as arrays, since the scheduler keeps many tiles

    @classmethod
    def of(
        cls, box: Box, segment: Segment, task: int, numbers: Sequence[int], listed: Listed
    ) -> "Tile":
        points = [parameters_at(box.point(number), listed) for number in numbers]
        fixed = {name: v for name, v in points[0].items() if len(box.values.get(name, ())) == 1}
        varying = {n: np.array([p[n] for p in points]) for n in points[0] if n not in fixed}
        return cls(segment, task, numbers, box.levels, fixed, varying)

    @property
    def realisations(self) -> int:
        return len(self.numbers) * len(self.segment.seeds_of(self.task))

    def points(self) -> dict[int, Point]:
        return {
            number: {name: float(values[i]) for name, values in self.varying.items()} | self.fixed
            for i, number in enumerate(self.numbers)
        }


class _Error(NamedTuple):
    text: str
    worth_retrying: bool

    @classmethod
    def of(cls, error: BaseException) -> "_Error":
        from bla_engine.systems.simulator import SimulatorError

        # A crash has been tried again in a fresh process, and a hang would cost its whole timeout.
        return cls(describe_error(error), not isinstance(error, SimulatorError))


def compute_tile(
    tile: Tile,
    engine: Engine,
    evaluator: Evaluator | None,
    storage: Storage,
    check_lease: Callable[[], None],
) -> Failure | None:
    """Return None if the task has stored all its points."""
    segment, points = tile.segment, tile.points()
    errors: dict[int, _Error] = {}

    def write_now(*chunks: Chunk) -> None:
        for array, index, values in chunks:
            check_lease()
            array.write(storage, index, values)
            if "seed" in array.dims:  # aggregating reads only the entries
                storage.uncache(array.key(index))

    with in_background() as submit:
        write = partial(submit, write_now)
        for numbers in segment.point_chunks(tile.task):
            chunk = _Entries(tile, numbers, points, evaluator)
            with np.errstate(all="ignore"):
                errors |= _simulate(tile, engine, chunk, write)
            index = segment.entries_index(numbers[0], tile.task)
            write((segment.entries, index, chunk.values.ravel()))
    skipped = [number for number in segment.points_of(tile.task) if number not in points]
    if errors or skipped:
        first = next((error.text for error in errors.values()), "")
        retry = any(error.worth_retrying for error in errors.values())
        return Failure(first, sorted(errors), True, skipped, retry)
    mark_done(storage, segment, tile.task)
    return None


def _simulate(
    tile: Tile, engine: Engine, chunk: "_Entries", write: Callable[..., None]
) -> dict[int, _Error]:
    """Fill a chunk of entries, and write its per-seed chunks. Return each failed point's error."""
    segment, first = tile.segment, chunk.numbers[0]
    errors: dict[int, _Error] = {}
    unfinished: dict[int, PointSums] = {}
    seed_chunks = segment.seed_chunks(tile.task)
    for seeds in seed_chunks:
        per_seed = {name: array.blank() for name, array in segment.per_seed_arrays.items()}
        for bunch in _whole_rows(chunk.points, tile.levels, engine.bunch):
            if engine.bunch > 1 and seeds is seed_chunks[0]:
                unfinished |= _probed(engine, {number: chunk.points[number] for number in bunch})
            for number in (number for number in bunch if number not in errors):
                point = chunk.points[number]
                try:
                    with working_on(point, len(seeds)):
                        sums = unfinished.pop(number, None) or PointSums(engine, point)
                        sums.add(seeds, {n: rows[number - first] for n, rows in per_seed.items()})
                    if seeds is seed_chunks[-1]:
                        chunk.add(number, sums)
                    else:
                        unfinished[number] = sums
                except (Exception, SystemExit) as error:  # a user's simulator may raise anything
                    errors[number] = _Error.of(error)
            chunk.compare_rows()
        index = segment.per_seed_index(first, seeds[0])
        write(*((a, index, per_seed[name]) for name, a in segment.per_seed_arrays.items()))
    return errors


def _whole_rows(numbers: Iterable[int], levels: int, most: int = 1) -> Iterator[list[int]]:
    """Split ascending points into runs of as many whole rows as fit in `most`, at least one."""
    size = max(most // levels, 1) * levels
    return (list(run) for _, run in itertools.groupby(numbers, lambda number: number // size))


def _probed(engine: Engine, points: dict[int, Point]) -> dict[int, PointSums]:
    """Begin these points. One that fails is left out, and fails again in its turn."""
    begun = {}
    for number, point in points.items():
        with contextlib.suppress(Exception):
            sums = PointSums(engine, point)
            sums.probe()
            begun[number] = sums
    return begun


class _Entries:
    """One chunk of entries, filled point by point in ascending order."""

    def __init__(
        self, tile: Tile, numbers: range, points: dict[int, Point], evaluator: Evaluator | None
    ) -> None:
        self.numbers = numbers
        self.points = {number: points[number] for number in numbers if number in points}
        self.values = np.zeros((tile.segment.points_per_chunk, tile.segment.row_size))
        self._segment = tile.segment
        self._levels = tile.levels
        self._evaluator = evaluator
        self._uncompared: dict[int, AnySummary] = {}

    def add(self, number: int, sums: PointSums) -> None:
        entry = self.values[number - self.numbers[0]]
        if sums.status == "ok":
            summary, body = sums.summary(), entries.body_of(self._segment, entry)
            if evaluator := self._evaluator:
                body[:] = np.nan
                results = lean.results_in(self._segment, entry, evaluator.layout)
                for name, value in evaluator.values(summary, evaluator.layout.names or ()).items():
                    results[name] = value
                self._uncompared[number] = summary
            else:
                packed = summary.pack()
                body[: len(packed)] = packed
        entries.label(self._segment, entry, sums.status, sums.note)

    def compare_rows(self) -> None:
        """In a lean store, compare those levels of the latest rows that have estimates."""
        summaries, self._uncompared, evaluator = self._uncompared, {}, self._evaluator
        for row in _whole_rows(summaries, self._levels):
            assert evaluator is not None
            levels = {self.points[number][LEVEL]: summaries[number] for number in row}
            statistics = evaluator.statistics(levels, self.points[row[0]])
            for number in row:
                entry = self.values[number - self.numbers[0]]
                results = lean.results_in(self._segment, entry, evaluator.layout)
                results[dense.STATISTICS] = statistics
