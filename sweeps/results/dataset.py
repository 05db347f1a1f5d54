"""Results as labelled xarray datasets."""

import json
import math
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bla_engine.errors import InputError
from sweeps.results.index import index_for
from sweeps.results.reader import Reader
from sweeps.store.dense import INTERNAL
from sweeps.store.manifest import FORMAT_VERSION
from sweeps.store.segment import CHANNEL_DIMS, PER_SEED_TYPES
from sweeps.store.storage import Location

# Larger aggregates are left on disk until they are used.
_EAGER_BYTES = 256 * 2**20
_PER_SEED_CHUNK_BYTES = 32 * 2**20


def open_results(store: Location, *, per_seed: bool = False) -> xr.Dataset:
    """Open a store's results, finished or not.

    Parameters
    ----------
    store : str or path
        A folder or an ``s3://`` URL.
    per_seed : bool
        Give the estimates of single realisations, along a ``seed`` dimension, instead of the
        aggregates. They are read lazily, through Dask.

    Returns
    -------
    xarray.Dataset
        One ascending dimension per axis, and ``frequency`` in Hz. Listed points are the dimension
        ``point``, with their parameters as coordinates. Several channels add ``output`` and
        ``input``. ``G`` is the BLA from u to y; ``var_noise`` and ``var_total`` are variances of
        that ``G``; ``var_distortion`` refers to one realisation. Where ``status`` is not "ok" they
        are NaN. Aggregates over 256 MiB are backed by Dask.

    Examples
    --------
    >>> import sweeps
    >>> results = sweeps.open_results("paper.zarr")
    >>> results.G.sel(alpha=0.3, sigma_w=0.75, sigma_r=1.0).dims
    ('frequency',)
    >>> sweeps.open_results("paper.zarr", per_seed=True).sizes["seed"]
    100
    """
    reader = Reader(store)
    manifest = reader.manifest
    coords = coordinates(reader)
    if per_seed:
        coords["seed"] = np.arange(reader.seed_count)
    if reader.outputs and reader.inputs:
        coords |= {"output": list(reader.outputs), "input": list(reader.inputs)}
    coords["frequency"] = ("frequency", reader.frequency, {"units": "Hz"})
    attrs = {
        "format_version": FORMAT_VERSION,
        "source": manifest.source,
        "fs": manifest.fs,
        "method": reader.method,
        # As text, so that the dataset can be saved in formats without nested attributes.
        "parameters": json.dumps(reader.fixed),
        "config": json.dumps(manifest.config),
        "versions": json.dumps(manifest.runs[-1]["versions"]),
    }
    return xr.Dataset(_per_seed(reader) if per_seed else _aggregates(reader), coords, attrs)


def coordinates(reader: Reader) -> dict[str, Any]:
    """Return the coordinates along a store's axes, as xarray takes them."""
    typed = reader.manifest.config.get("sweep", {})
    coords = {name: index_for(values, typed.get(name)) for name, values in reader.axes.items()}
    if axis := reader.point_axis:
        coords[axis] = np.arange(len(reader.axes[axis]))
        coords |= {name: (axis, values) for name, values in reader.listed.items()}
    return coords


def _aggregates(reader: Reader) -> dict[str, Any]:
    arrays = {name: array for name, array in reader.arrays.items() if name not in INTERNAL}
    large = sum(array.nbytes for array in arrays.values()) > _EAGER_BYTES
    lazy = [name for name, array in arrays.items() if large and "frequency" in array.dims]
    data: dict[str, Any] = reader.read(arrays.keys() - lazy)
    data["status"] = data["status"].astype(str)
    for name in lazy:
        array = arrays[name]
        data[name] = _lazy(partial(_read_aggregate, reader, name), array.shape, array.chunk, name)
    return {
        array.path: (array.dims, data[name], _units(array.attributes))
        for name, array in arrays.items()
    }


def _units(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"units": attributes["units"]} if "units" in attributes else {}


def _per_seed(reader: Reader) -> dict[str, Any]:
    manifest = reader.manifest
    if not manifest.per_seed:
        raise InputError(
            f"{reader.storage.url} keeps no per-seed results. "
            "They come from a sweep run with per_seed = true in [output]."
        )
    outer, inner = (*manifest.shape, reader.seed_count), (*manifest.channels, len(reader.frequency))
    shape, chunk = outer + inner, list(inner)
    room = _PER_SEED_CHUNK_BYTES // (16 * math.prod(inner))
    for size in reversed(outer):
        chunk.insert(0, max(1, min(size, room)))
        room //= size
    dims = (*reader.axes, "seed", *CHANNEL_DIMS[: len(manifest.channels)], "frequency")
    return {
        name: (dims, _lazy(partial(_read_per_seed, reader, name), shape, tuple(chunk), name))
        for name in PER_SEED_TYPES
    }


def _lazy(read: Any, shape: tuple[int, ...], chunk: tuple[int, ...], name: str) -> da.Array:
    meta = np.empty((0,) * len(shape), complex if name == "G" else float)
    chunks = da.core.normalize_chunks(chunk, shape)
    return da.map_blocks(_read_block, read, chunks=chunks, dtype=meta.dtype, meta=meta)


def _read_block(read: Any, block_info: Any = None) -> NDArray[Any]:
    return read([range(*span) for span in block_info[None]["array-location"]])


def _read_aggregate(reader: Reader, name: str, spans: list[range]) -> NDArray[Any]:
    return reader.read([name], dict(zip(reader.axes, spans, strict=False)))[name]


def _read_per_seed(reader: Reader, name: str, spans: list[range]) -> NDArray[Any]:
    where = dict(zip(reader.axes, spans, strict=False))
    return reader.per_seed(name, where, spans[len(reader.axes)])
