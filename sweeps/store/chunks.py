"""Zarr arrays, read and written a whole chunk at a time.

The zarr library writes each array's metadata. Chunks go through a `Storage` instead, because
zarr neither syncs a chunk to disk nor tells a lost chunk from an unwritten one.
"""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from sweeps.errors import DamagedStoreError
from sweeps.store.storage import Storage

METADATA = "zarr.json"
TEXT = "str"

# What says how to read an array; releases of zarr differ in the optional keys they add.
_DESCRIPTION = (
    *("zarr_format", "node_type", "shape", "data_type", "chunk_grid", "chunk_key_encoding"),
    *("fill_value", "codecs", "dimension_names"),
)

ChunkIndex = tuple[int, ...]


def group_metadata(attributes: dict[str, Any] | None = None) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
    return json.dumps(group).encode()


def attributes_in(data: bytes | None) -> dict[str, Any]:
    """Return the attributes in the metadata of a group or an array; none if it is unreadable."""
    try:
        return dict(json.loads(data or b"")["attributes"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return {}


def damaged(storage: Storage, key: str, fault: str) -> DamagedStoreError:
    return DamagedStoreError(
        f"{storage.url} is damaged: {key} {fault}. Run `bla status --verify` on it, "
        "then repeat the command that made it: only the damaged part is computed again."
    )


@dataclass(frozen=True)
class Array:
    """One array of a store: raw little-endian chunks, each followed by its CRC-32C."""

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str = "<f8"
    fill: Any = math.nan
    axes: int = 0  # how many dimensions, from the first, are axes of the sweep
    labels: tuple[str, ...] = ()  # if given, the values are these words, stored by their position
    attributes: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def grid(self) -> tuple[int, ...]:
        """Number of chunks along each dimension."""
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunk, strict=True))

    @property
    def files(self) -> int:
        return math.prod(self.grid)

    @property
    def nbytes(self) -> int:
        item = 8 if self.dtype == TEXT else np.dtype(self.dtype).itemsize
        return self.files * math.prod(self.chunk) * item

    def indices(self) -> Iterator[ChunkIndex]:
        return itertools.product(*map(range, self.grid))

    def key(self, index: ChunkIndex) -> str:
        return "/".join([self.path, "c", *map(str, index)])

    def blank(self, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
        """Return unwritten values, in the shape of a chunk unless another is given."""
        dtype = object if self.dtype == TEXT or self.labels else self.dtype
        value = self.labels[self.fill] if self.labels else self._fill_value
        return np.full(self.chunk if shape is None else shape, value, dtype=dtype)

    def is_blank(self, values: NDArray[Any]) -> bool:
        blank = self.blank(())
        # The first value almost always tells.
        parts = values.flat[:1], values
        return all(np.all(part == blank if blank == blank else np.isnan(part)) for part in parts)

    @property
    def _fill_value(self) -> Any:
        return complex(math.nan, math.nan) if self.dtype == "<c16" else self.fill

    def create(self, storage: Storage) -> None:
        """Write the array's metadata. Its chunks, and attributes that users added, stay."""
        key = f"{self.path}/{METADATA}"
        attributes = attributes_in(storage.get(key)) | self.attributes
        if self.labels:  # by the CF conventions
            attributes["flag_values"] = list(range(len(self.labels)))
            attributes["flag_meanings"] = " ".join(self.labels)
        metadata = self._metadata | {"attributes": attributes}
        storage.put(key, json.dumps(metadata, indent=2).encode())

    @property
    def _metadata(self) -> dict[str, Any]:
        sizes = {
            "shape": list(self.shape),
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunk)}},
        }
        fill = None if self.fill != self.fill else self.fill  # NaN is no key for a cache
        return _template(self.dims, self.dtype, fill) | sizes

    def has_metadata(self, storage: Storage) -> bool:
        expected = self._metadata
        try:
            stored = json.loads(storage.get(f"{self.path}/{METADATA}") or b"")
            # An array without dimensions has no names for them.
            return all(stored.get(key) == expected.get(key) for key in _DESCRIPTION)
        except (ValueError, AttributeError):
            return False

    def write(
        self, storage: Storage, index: ChunkIndex, values: NDArray[Any], *, durable: bool = True
    ) -> None:
        """Write a chunk. At the array's edge, `values` may be smaller than a chunk."""
        if values.shape != self.chunk:
            padded = self.blank()
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        if self.labels:
            values = np.select([values == label for label in self.labels], range(len(self.labels)))
        if self.dtype == TEXT:
            from numcodecs import VLenUTF8

            data = np.frombuffer(VLenUTF8().encode(values.astype(object).ravel()), np.uint8)
        else:
            data = np.asarray(values, dtype=self.dtype).ravel().view(np.uint8)
        storage.put(self.key(index), data.data, _checksum(data), durable=durable)

    def read(self, storage: Storage, index: ChunkIndex) -> NDArray[Any]:
        """Return a chunk that is known to have been written, or raise DamagedStoreError."""
        key = self.key(index)
        stored = storage.get(key)
        if stored is None:
            raise damaged(storage, key, "is missing")
        data = np.frombuffer(stored, np.uint8)[:-4]
        if not data.size or _checksum(data) != stored[-4:]:
            raise damaged(storage, key, "fails its checksum")
        try:
            if self.dtype == TEXT:
                from numcodecs import VLenUTF8

                return VLenUTF8().decode(data.tobytes()).reshape(self.chunk)
            values = data.view(self.dtype).reshape(self.chunk)
            return np.array(self.labels, object)[values, ...] if self.labels else values
        except (ValueError, IndexError):
            raise damaged(storage, key, "has the wrong size") from None

    def written(self, storage: Storage) -> set[int]:
        """Return the chunks of a one-dimensional array that exist."""
        return {int(name) for name in storage.names(f"{self.path}/c") if name.isdecimal()}


@lru_cache(maxsize=256)
def _template(dims: tuple[str, ...], dtype: str, fill: Any) -> dict[str, Any]:
    """Return the metadata that zarr gives such an array with one element."""
    import zarr
    from zarr.codecs import Crc32cCodec

    files: dict[str, Any] = {}
    nan = complex(math.nan, math.nan) if dtype == "<c16" else math.nan
    zarr.create_array(
        zarr.storage.MemoryStore(files),
        shape=(1,) * len(dims),
        chunks=(1,) * len(dims),
        dtype=str if dtype == TEXT else dtype,
        fill_value=nan if fill is None else fill,
        compressors=Crc32cCodec(),
        dimension_names=dims,
        zarr_format=3,
    )
    return json.loads(files[METADATA].to_bytes())


def _checksum(data: NDArray[np.uint8]) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")
