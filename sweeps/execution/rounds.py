"""Adaptive seeds: judge the rows, and ask for another round where the verdicts need one.

A row's course depends on its own realisations alone, so it is the same on any number of workers
and after any interruption.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bla_engine.arrays import Index
from bla_engine.decisions import judge_all, needs_more_seeds
from sweeps.config.points import LEVEL, Box
from sweeps.results.collect import Collector
from sweeps.store.manifest import Manifest

_ROWS_PER_TASK = 256
_READ_BYTES = 256 * 2**20


def batches(manifest: Manifest, rows: Index) -> Iterator[Index]:
    """Cut the numbers of some rows of the latest request into tasks."""
    size = int(np.clip(_READ_BYTES // bytes_per_row(manifest), 1, _ROWS_PER_TASK))
    return (rows[start : start + size] for start in range(0, len(rows), size))


def bytes_per_row(manifest: Manifest) -> int:
    """The most that judging one row has to read."""
    per_point = sum(8 * segment.row_size * segment.blocks for _, segment in manifest.segments)
    return per_point * manifest.requests[-1].levels


def look(collector: Collector, rows: Index) -> tuple[Index, Index]:
    """Return the rows, and the seeds that each should have next; 0 where it has enough."""
    manifest = collector.manifest
    request, schedule = manifest.requests[-1], manifest.schedule
    assert schedule is not None
    wanted = np.zeros_like(rows)
    for i, row in enumerate(rows.tolist()):
        address = request.point(row * request.levels)
        levels = [collector.find(address | {LEVEL: level}) for level in manifest.values[LEVEL]]
        seeds = min(each.seeds for each in levels if each.address[LEVEL] in request.level_values)
        if seeds >= schedule.max or (statistics := collector.statistics(levels)) is None:
            continue
        decisions = judge_all(list(np.atleast_2d(statistics)))
        if any(needs_more_seeds(decision, schedule.detectable) for decision in decisions):
            wanted[i] = next(step for step in schedule.steps if step > seeds)
    return rows, wanted


def next_round(request: Box, answers: Iterable[tuple[Index, Index]]) -> tuple[list[Box], Index]:
    """Turn the answers of `look` into boxes. Also return the rows that they cover."""
    wanted = np.zeros(request.points // request.levels, np.int32)
    for rows, seeds in answers:
        wanted[rows] = seeds
    boxes = [
        Box(request.values, range(seeds)).keep(np.repeat(wanted == seeds, request.levels))
        for seeds in np.unique(wanted[wanted > 0]).tolist()
    ]
    return boxes, np.flatnonzero(wanted)
