"""Filling the aggregates from the segments, a chunk at a time."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from sweeps.errors import RunError
from sweeps.execution.background import in_background
from sweeps.results.collect import Collector
from sweeps.store import dense, lean
from sweeps.store.chunks import ChunkIndex
from sweeps.store.commit import write_manifest
from sweeps.store.entries import FINISHED
from sweeps.store.manifest import Manifest
from sweeps.store.progress import Progress
from sweeps.store.storage import Storage

Piece = tuple[ChunkIndex, dense.Selection]
Computed = tuple[ChunkIndex, dense.Block]
Spread = Callable[[Iterator[Piece]], Iterable[Computed]]

_WRITERS = 4  # most of a write is waiting, for the disk or the network


def commit_progress(storage: Storage, manifest: Manifest, progress: list[Progress]) -> Manifest:
    """Record what is known to be done, so that no reader of it depends on a listing."""
    for each in progress:
        for task, points in each.wanted(manifest.current):
            if not all(each.has_failed(task, point) for point in each.missing(task, points)):
                raise RunError(f"Part of {storage.url} is still pending. Repeat the command.")
    known = {each.segment.name: each.to_json() for each in progress}
    manifest = replace(manifest, progress=known, revision=uuid.uuid4().hex)
    write_manifest(storage, manifest)
    return manifest


def compute_piece(collector: Collector, piece: Piece) -> Computed:
    return piece[0], collector.block(piece[1], dense.point_variables(collector.manifest))


def aggregate(storage: Storage, manifest: Manifest, spread: Spread | None = None) -> Manifest:
    """Write every chunk of freshly reset aggregates, and then mark them complete.

    `spread` computes the pieces elsewhere. They are written here all the same, so that no worker
    left from an earlier run can touch what users open.
    """
    plan = manifest.aggregates
    assert plan is not None and manifest.progress, "needs `reset`, and then `commit_progress`"
    arrays = dense.variables(manifest, plan)
    pieces = ((index, part) for index, part, _ in dense.chunks_of(plan, dense.everything(manifest)))
    if spread is None:
        collector = Collector(storage, manifest)
        computed: Iterable[Computed] = (compute_piece(collector, piece) for piece in pieces)
    else:
        computed = spread(pieces)
    blank, all_finished = [], True

    def write_chunk(index: ChunkIndex, block: dense.Block, name: str) -> None:
        array, values = arrays[name], block[name]
        array.write(storage, dense.own_index(array, index), values)
        if name not in dense.INTERNAL and array.is_blank(values):
            blank.append(array.key(dense.own_index(array, index)))

    def write(index: ChunkIndex, block: dense.Block) -> None:
        list(writers.map(partial(write_chunk, index, block), arrays))

    with ThreadPoolExecutor(_WRITERS) as writers, in_background() as submit:
        for index, block in computed:
            finished = np.isin(block["status"], FINISHED) | (block["seeds"] == 0)
            all_finished &= bool(finished.all())
            submit(write, index, block)
    manifest = replace(manifest, aggregates=replace(plan, complete=True, blank=sorted(blank)))
    write_manifest(storage, manifest)
    # A point that failed with more seeds still has its earlier results, but only in its segment.
    if all_finished or len(manifest.segments) == 1:
        lean.drop_entries(storage, manifest)
    return manifest
