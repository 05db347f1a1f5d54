"""From the slabs to one point's results, wherever its seeds were stored."""

import contextlib
from collections.abc import Collection, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.decisions import compare_levels
from bla_engine.errors import InputError
from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.summary import Summary
from bla_engine.systems.equations.interaction import can_interact
from bla_engine.systems.equations.model import Model, read_model
from sweeps.config.points import LEVEL, Point
from sweeps.store import dense
from sweeps.store.chunks import Array, ChunkIndex, damaged
from sweeps.store.ledger import Ledger
from sweeps.store.manifest import Manifest
from sweeps.store.slab import ROW_CODES
from sweeps.store.storage import Storage

_STATUS_OF_CODE = {code: status for status, code in ROW_CODES.items()}


class Collector:
    """Reads the work that was done when it was made."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage = storage
        self.manifest = manifest
        ledgers = (Ledger(storage, box, slab) for box, slab in manifest.slabs)
        self.ledgers = sorted(ledgers, key=lambda ledger: ledger.slab.first_seed)
        # Neighbouring points share chunks, one in each slab that holds seeds of theirs.
        self._read = lru_cache(maxsize=8)(self._read_chunk)

    def _read_chunk(self, array: Array, index: ChunkIndex) -> NDArray[Any]:
        return array.read(self.storage, index)

    def _tasks(self, point: Point) -> Iterator[tuple[Ledger, int, int]]:
        """Yield the slab, the point's number in it and the task, for ascending seeds."""
        for ledger in self.ledgers:
            number = ledger.box.find(point)
            if number is not None:
                for block in range(ledger.slab.blocks):
                    yield ledger, number, ledger.slab.task_of(number, block)

    def summary(self, point: Point) -> tuple[str, int, Summary | None]:
        """Return the point's status, its seeds, and their summary if the status is "ok"."""
        wanted = self.manifest.seeds_wanted(point)
        stored, missing = [], []
        for ledger, number, task in self._tasks(point):
            if ledger.holds(task, number):
                stored.append((ledger, number, task))
            elif ledger.slab.seeds_of(task).start < wanted:
                missing.append(task in ledger.failures)
            else:
                break  # seeds that are no longer asked for count only up to the first hole
        if missing or not stored:
            return "failed" if any(missing) else "pending", wanted, None
        total: Summary | None = None
        for ledger, number, task in stored:
            slab = ledger.slab
            index = slab.summaries_index(number, task)
            rows = self._read(slab.summaries, index).reshape(-1, slab.row_size)
            row = rows[number % slab.points_per_chunk]
            status = _STATUS_OF_CODE.get(row[0], "failed")
            if status == "failed":
                raise damaged(self.storage, slab.summaries.key(index), "lacks a finished point")
            if status != "ok":
                return status, wanted, None
            part = Summary.unpack(row[1:], self.manifest.excited, self.manifest.gaps)
            total = part if total is None else total + part
        assert total is not None
        return "ok", total.count, total

    def block(self, selection: dense.Selection, names: Collection[str]) -> dense.Block:
        """Compute the named variables of the aggregates at the selected points."""
        manifest = self.manifest
        shape = tuple(map(len, selection))
        rows = dense.row_axes(manifest)
        arrays = dense.variables(manifest, dense.plan_aggregates(manifest))
        block = {
            name: array.blank(
                (*shape[:rows], array.shape[-1])
                if name == dense.CONTRASTS
                else shape + array.shape[len(shape) :]
            )
            for name, array in arrays.items()
            if name in names
        }
        for row in np.ndindex(shape[:rows]):
            levels: dict[float, Summary | None] = {}
            for level in np.ndindex(shape[rows:]):
                at = row + level
                point = self.point(
                    [positions[i] for positions, i in zip(selection, at, strict=True)]
                )
                status, seeds, summary = self.summary(point)
                self._fill(block, at, {"status": status, "seeds": seeds}, summary)
                if seeds:
                    levels[point[LEVEL]] = summary
            summaries = [summary for summary in levels.values() if summary is not None]
            if dense.CONTRASTS in block and summaries and len(summaries) == len(levels):
                vector = compare_levels(
                    summaries,
                    list(levels),
                    manifest.frequency,
                    measured=manifest.source == "measurement",
                    can_interact=self._can_interact(point),
                )
                block[dense.CONTRASTS][row] = 0.0
                block[dense.CONTRASTS][row][: len(vector)] = vector
        return block

    @cached_property
    def _model(self) -> Model | None:
        equations = self.manifest.identity.get("system", {}).get("equations")
        # Written out in normal form, equations can outgrow the limits on typed ones.
        with contextlib.suppress(InputError):
            return read_model("\n".join(equations)) if equations else None
        return None

    def _can_interact(self, point: Point) -> bool | None:
        return None if self._model is None else can_interact(self._model, point)

    def _fill(
        self,
        block: dense.Block,
        at: tuple[int, ...],
        values: dict[str, Any],
        summary: Summary | None,
    ) -> None:
        wanted = block.keys() - {*values, dense.CONTRASTS}
        if summary is not None and wanted:
            estimate = to_estimate(summary, self.manifest.settings)
            values |= {name: getattr(estimate, name) for name in wanted}
        for name, value in values.items():
            if name in block and value is not None:
                block[name][at] = value

    def point(self, positions: list[int]) -> Point:
        axes = zip(self.manifest.axes, positions, strict=True)
        return {**self.manifest.fixed, **{n: self.manifest.values[n][i] for n, i in axes}}

    def per_seed(self, name: str, point: Point, seeds: range, out: NDArray[Any]) -> None:
        """Copy into `out`, of shape (seeds, lines), what is stored of a per-seed variable."""
        for ledger in self.ledgers:
            slab, number = ledger.slab, ledger.box.find(point)
            if number is None:
                continue
            first = max(seeds.start, slab.first_seed)
            stop = min(seeds.stop, slab.first_seed + slab.seeds)
            while first < stop:
                offset = (first - slab.first_seed) % slab.seeds_per_chunk
                count = min(slab.seeds_per_chunk - offset, stop - first)
                task = slab.task_of(number, (first - slab.first_seed) // slab.seeds_per_task)
                if ledger.holds(task, number):
                    index = slab.per_seed_index(number, first)
                    chunk = self._read(slab.per_seed_arrays[name], index)
                    values = chunk[number % slab.points_per_chunk, offset : offset + count]
                    out[first - seeds.start :][:count] = values
                first += count
