"""The layout of the aggregates: arrays with one dimension per axis, as users open them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Index
from bla_engine.decisions import METHOD_VERSION, STATISTICS_SIZE
from bla_engine.estimators.shares import SHARES_SIZE
from sweeps.config.points import LEVEL, POINT
from sweeps.store.chunks import TEXT, Array, ChunkIndex
from sweeps.store.entries import STATUSES
from sweeps.store.manifest import FORMAT_VERSION, Aggregates, Manifest
from sweeps.store.segment import CHANNEL_DIMS, WORK

# Ascending positions along each axis, in the order of the store's axes.
Selection = tuple[Index, ...]
Block = dict[str, NDArray[Any]]

STATISTICS = "statistics"  # behind Table I; one vector per row and output
SHARES = "shares"  # of distortion and noise in the output
NOTE = "note"
# These lie below work/. They are opaque or text, which not every Zarr reader opens.
INTERNAL = (STATISTICS, SHARES, NOTE)

_CHUNK_BYTES = 4 * 2**20  # of G
_CHUNK_POINTS = 2048  # with few lines, the test statistics are the larger part
# One task aggregates one chunk, and should not read much more than this to do so.
_READ_BYTES = 256 * 2**20


class Variable(NamedTuple):
    """What a variable holds at one point."""

    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    dtype: str = "<f8"
    fill: Any = math.nan


def plan_aggregates(manifest: Manifest) -> Aggregates:
    """Choose the chunks. Each holds every level, so that Table I rows are never split."""
    per_point = max(1, manifest.entry_bytes // math.prod(manifest.shape))
    values = len(manifest.lines) * math.prod(manifest.channels)
    room = min(_CHUNK_BYTES // (16 * values), _READ_BYTES // per_point, _CHUNK_POINTS)
    chunk: list[int] = []
    for name, size in reversed(list(zip(manifest.axes, manifest.shape, strict=True))):
        pieces = 1 if name == LEVEL else -(-size // max(room, 1))
        chunk.insert(0, -(-size // pieces))
        room //= size
    return Aggregates(chunk, STATISTICS_SIZE, METHOD_VERSION, complete=False)


def is_current(manifest: Manifest) -> bool:
    """Tell whether the aggregates are complete, and as this release would make them."""
    plan = manifest.aggregates
    made_by = plan and (plan.format_version, plan.method_version, plan.statistics_size)
    return manifest.aggregated and made_by == (FORMAT_VERSION, METHOD_VERSION, STATISTICS_SIZE)


def point_variables(manifest: Manifest) -> dict[str, Variable]:
    channels, channel_dims = manifest.channels, CHANNEL_DIMS[: len(manifest.channels)]
    by_line = Variable((*channel_dims, "frequency"), (*channels, len(manifest.lines)))
    variances = ["var_noise", "var_total", "var_distortion"]
    variances += ["var_distortion_even"] * manifest.settings.separates_even_distortion
    return {
        "G": by_line._replace(dtype="<c16"),
        **dict.fromkeys(variances, by_line),
        "status": Variable(dtype="u1", fill=0),
        "seeds": Variable(dtype="<i8", fill=0),
        "settle": Variable(dtype="<i8", fill=0),
        "caveats": Variable(dtype="<u4", fill=0),
        "dof_noise": Variable(),
        "dof_total": Variable(),
        NOTE: Variable(dtype=TEXT, fill=""),
        SHARES: Variable((*channel_dims[:1], "share"), (*channels[:1], SHARES_SIZE)),
        STATISTICS: Variable((*channel_dims[:1], "packed"), (*channels[:1], STATISTICS_SIZE)),
    }


def variables(manifest: Manifest, plan: Aggregates) -> dict[str, Array]:
    """Return the arrays of the current format, by the name of their variable."""
    others = [array.path for array, _ in coordinates(manifest) if array.dims != (array.path,)]
    arrays = {}
    for name, inner in point_variables(manifest).items():
        axes = row_axes(manifest) if name == STATISTICS else len(manifest.axes)
        if name in INTERNAL:
            path, attributes = f"{WORK}/{name}", {}
        else:
            path, attributes = _public_name(name, manifest), _units(name, manifest)
            attributes |= {"coordinates": " ".join(others)} if others else {}
        arrays[name] = Array(
            path,
            (*manifest.axes[:axes], *inner.dims),
            (*manifest.shape[:axes], *inner.shape),
            (*plan.chunk[:axes], *inner.shape),
            inner.dtype,
            inner.fill,
            axes,
            STATUSES if name == "status" else (),
            attributes,
        )
    return arrays


def coordinates(manifest: Manifest) -> Iterator[tuple[Array, NDArray[Any]]]:
    """Yield the coordinates and their values. No two paths differ only in their letter case."""
    along = {name: (name, np.array(manifest.values[name])) for name in manifest.axes}
    if manifest.listed:
        along[POINT] = POINT, along[POINT][1].astype("<i8")
        along |= {name: (POINT, np.array(column)) for name, column in manifest.listed.items()}
    taken = {
        _public_name(name, manifest).lower()
        for name in point_variables(manifest).keys() - {*INTERNAL}
    }
    taken |= {"frequency", WORK}
    # Lower case first, so that of `k` and `K` the same one always keeps its name.
    for name in sorted(along, key=str.swapcase):
        path, (dim, data) = name, along[name]
        while path.lower() in taken or (path != name and path in along):
            path += "_"
        taken.add(path.lower())
        yield Array(path, (dim,), data.shape, data.shape, data.dtype.str, _fill(data)), data
    shape, units = manifest.frequency.shape, {"units": "Hz"}
    yield Array("frequency", ("frequency",), shape, shape, attributes=units), manifest.frequency


def _fill(data: NDArray[Any]) -> float:
    return -1 if data.dtype.kind == "i" else math.nan


def _public_name(name: str, manifest: Manifest) -> str:
    """Step aside for a parameter: configs may have an axis that is called `settle`."""
    while name in manifest.varying:
        name += "_"
    return name


def _units(name: str, manifest: Manifest) -> dict[str, Any]:
    if manifest.unit and name == "G":
        return {"units": manifest.unit}
    return {"units": f"({manifest.unit})^2"} if manifest.unit and name.startswith("var_") else {}


def row_axes(manifest: Manifest) -> int:
    """Return how many axes, from the first, tell Table I rows apart: all but the level."""
    return len(manifest.axes) - (LEVEL in manifest.axes)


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


def own_index(array: Array, index: ChunkIndex) -> ChunkIndex:
    """Turn the index of a chunk along the axes into the index within `array`."""
    return index[: array.axes] + (0,) * (len(array.dims) - array.axes)
