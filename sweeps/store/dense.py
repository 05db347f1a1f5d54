"""The aggregates at the store's root: one dimension an axis, as users open them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Index
from bla_engine.decisions import METHOD_VERSION, STATISTICS_SIZE
from sweeps.config.names import check_axes_ignoring_case
from sweeps.config.points import LEVEL
from sweeps.store.chunks import METADATA, TEXT, Array, ChunkIndex, group_metadata
from sweeps.store.manifest import Aggregates, Manifest, write_manifest
from sweeps.store.slab import WORK
from sweeps.store.storage import Storage

# Ascending positions along each axis, in the order of the store's axes.
Selection = tuple[Index, ...]
Block = dict[str, NDArray[Any]]

CONTRASTS = "contrasts"

_CHUNK_BYTES = 4 * 2**20
# One task aggregates one chunk, and should not read much more than this to do so.
_READ_BYTES = 256 * 2**20


def plan_aggregates(manifest: Manifest) -> Aggregates:
    """Choose the chunks. Each holds every level, so that Table I rows are never split."""
    per_point = max(1, manifest.summary_bytes // math.prod(manifest.shape))
    room = min(_CHUNK_BYTES // (16 * len(manifest.lines)), _READ_BYTES // per_point)
    chunk: list[int] = []
    for name, size in reversed(list(zip(manifest.axes, manifest.shape, strict=True))):
        pieces = 1 if name == LEVEL else -(-size // max(room, 1))
        chunk.insert(0, -(-size // pieces))
        room //= size
    return Aggregates(chunk, STATISTICS_SIZE, METHOD_VERSION, complete=False)


def is_current(manifest: Manifest) -> bool:
    """Tell whether the aggregates are complete, and made by this release's decision method."""
    plan = manifest.aggregates
    return plan is not None and plan.complete and plan.method_version == METHOD_VERSION


def variables(manifest: Manifest, plan: Aggregates) -> dict[str, Array]:
    dims, shape, chunk = tuple(manifest.axes), manifest.shape, tuple(plan.chunk)
    lines = len(manifest.lines)

    def by_line(name: str, dtype: str = "<f8") -> Array:
        return Array(name, (*dims, "frequency"), (*shape, lines), (*chunk, lines), dtype)

    arrays = [by_line("G", "<c16"), *map(by_line, ("var_noise", "var_total", "var_distortion"))]
    if manifest.settings.method == "fast":
        arrays.append(by_line("var_distortion_even"))
    arrays += [
        Array("status", dims, shape, chunk, TEXT, "pending"),
        Array("seeds", dims, shape, chunk, "<i8", 0),
        Array("caveats", dims, shape, chunk, "u1", 0),
        Array("dof_noise", dims, shape, chunk),
        Array("dof_total", dims, shape, chunk),
    ]
    rows, size = row_axes(manifest), plan.contrast_size
    contrasts = Array(
        f"{WORK}/{CONTRASTS}",
        (*dims[:rows], "packed"),
        (*shape[:rows], size),
        (*chunk[:rows], size),
    )
    return {**{array.path: array for array in arrays}, CONTRASTS: contrasts}


def row_axes(manifest: Manifest) -> int:
    """Return how many axes, from the first, tell Table I rows apart: all but the level."""
    return len(manifest.axes) - (LEVEL in manifest.axes)


def coordinates(manifest: Manifest) -> Iterator[tuple[Array, NDArray[Any]]]:
    values = {name: np.array(manifest.values[name]) for name in manifest.axes}
    for name, data in {**values, "frequency": manifest.frequency}.items():
        yield Array(name, (name,), data.shape, data.shape), data


def reset(storage: Storage, manifest: Manifest) -> Manifest:
    """Commit `manifest` with empty aggregates, and return it as committed."""
    if storage.get(METADATA.upper()) is not None:
        check_axes_ignoring_case(manifest.axes)
    plan = plan_aggregates(manifest)
    manifest = replace(manifest, aggregates=plan)
    write_manifest(storage, manifest)
    if storage.get(f"{WORK}/{METADATA}") is None:
        storage.put(f"{WORK}/{METADATA}", group_metadata())
    arrays = variables(manifest, plan).values()
    for array in arrays:
        storage.delete(array.path)
    for array, data in coordinates(manifest):
        array.write(storage, (0,), data)
        array.create(storage)
    for array in arrays:
        array.create(storage)
    return manifest


def chunks_of(
    plan: Aggregates, selection: Selection
) -> Iterator[tuple[ChunkIndex, Selection, tuple[slice, ...]]]:
    """Yield each chunk that `selection` touches, the part in it, and where that lies in it."""
    along = []
    for positions, step in zip(selection, plan.chunk, strict=True):
        chunks, starts = np.unique(positions // step, return_index=True)
        spans = map(slice, starts, [*starts[1:], len(positions)])
        along.append([(int(c), positions[s], s) for c, s in zip(chunks, spans, strict=True)])
    for parts in itertools.product(*along):
        yield tuple(p[0] for p in parts), tuple(p[1] for p in parts), tuple(p[2] for p in parts)


def everything(manifest: Manifest) -> Selection:
    return tuple(np.arange(size) for size in manifest.shape)


def write_block(
    storage: Storage, arrays: Mapping[str, Array], index: ChunkIndex, block: Block
) -> None:
    for name, array in arrays.items():
        array.write(storage, _own_index(array, index), block[name])


def read_part(storage: Storage, array: Array, index: ChunkIndex, part: Selection) -> NDArray[Any]:
    values = array.read(storage, _own_index(array, index))
    for axis in range(_axes_of(array)):
        values = values.take(part[axis] % array.chunk[axis], axis=axis)
    return values


def _axes_of(array: Array) -> int:
    has_inner = array.path.endswith(CONTRASTS) or array.dims[-1:] == ("frequency",)
    return len(array.dims) - has_inner


def _own_index(array: Array, index: ChunkIndex) -> ChunkIndex:
    axes = _axes_of(array)
    return index[:axes] + (0,) * (len(array.dims) - axes)
