"""Filling the aggregates from the slabs, a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from sweeps.results.collect import Collector
from sweeps.store import dense
from sweeps.store.chunks import ChunkIndex
from sweeps.store.manifest import Manifest, write_manifest
from sweeps.store.storage import Storage

Piece = tuple[ChunkIndex, dense.Selection]
Computed = tuple[ChunkIndex, dense.Block]
Spread = Callable[[Iterator[Piece]], Iterable[Computed]]


def compute_piece(collector: Collector, piece: Piece) -> Computed:
    manifest = collector.manifest
    assert manifest.aggregates is not None
    return piece[0], collector.block(piece[1], dense.variables(manifest, manifest.aggregates))


def aggregate(storage: Storage, manifest: Manifest, spread: Spread | None = None) -> Manifest:
    """Write every chunk of freshly reset aggregates, and then mark them complete.

    `spread` computes the pieces elsewhere. They are written here all the same, so that no worker
    left from an earlier run can touch what users open.
    """
    plan = manifest.aggregates
    assert plan is not None
    arrays = dense.variables(manifest, plan)
    pieces = ((index, part) for index, part, _ in dense.chunks_of(plan, dense.everything(manifest)))
    if spread is None:
        collector = Collector(storage, manifest)
        computed: Iterable[Computed] = (compute_piece(collector, piece) for piece in pieces)
    else:
        computed = spread(pieces)
    for index, block in computed:
        dense.write_block(storage, arrays, index, block)
    manifest = replace(manifest, aggregates=replace(plan, complete=True))
    write_manifest(storage, manifest)
    return manifest
