"""The aggregates as they lie in a store, in either format: reading them, and starting anew."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from bla_engine.errors import InputError
from sweeps.errors import DamagedStoreError
from sweeps.store import dense
from sweeps.store.chunks import METADATA, TEXT, Array, ChunkIndex, group_metadata
from sweeps.store.commit import write_manifest
from sweeps.store.manifest import Manifest
from sweeps.store.segment import WORK
from sweeps.store.storage import Storage

_FORMAT_1_STATISTICS = f"{WORK}/contrasts"


class StoredAggregates:
    """The arrays that a manifest's aggregates have, or will have."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self._storage = storage
        self.plan = plan = manifest.aggregates or dense.plan_aggregates(manifest)
        self._blank = set(plan.blank)
        self.variables = arrays = dense.variables(manifest, plan)
        self.coordinates = [array for array, _ in dense.coordinates(manifest)]
        if plan.format_version == 1:
            arrays["status"] = replace(arrays["status"], dtype=TEXT, fill="pending", labels=())
            arrays["caveats"] = replace(arrays["caveats"], dtype="u1")
            self.coordinates = [replace(array, path=array.dims[0]) for array in self.coordinates]
            for name in ("settle", *dense.INTERNAL):
                del arrays[name]
        elif manifest.aggregated and not dense.is_current(manifest):
            del arrays[dense.STATISTICS]  # of another decision method

    @property
    def arrays(self) -> list[Array]:
        return [*self.variables.values(), *self.coordinates]

    def read_chunk(self, array: Array, index: ChunkIndex) -> NDArray[Any]:
        """Return a chunk of complete aggregates, or raise DamagedStoreError."""
        try:
            return array.read(self._storage, index)
        except DamagedStoreError:
            key = array.key(index)
            if key in self._blank and self._storage.get(key) is None:
                return array.blank()
            raise

    def read_part(self, name: str, index: ChunkIndex, part: dense.Selection) -> NDArray[Any]:
        """Return a variable at the points of `part`, which lie in the chunk at `index`."""
        array = self.variables[name]
        values = self.read_chunk(array, dense.own_index(array, index))
        for axis in range(array.axes):
            values = values.take(part[axis] % array.chunk[axis], axis=axis)
        return values


def reset(storage: Storage, manifest: Manifest, before: Manifest) -> Manifest:
    """Commit `manifest` in place of `before`, with empty aggregates. Return it as committed."""
    plan = dense.plan_aggregates(manifest)
    manifest = replace(manifest, aggregates=plan, progress={})
    write_manifest(storage, manifest)
    if storage.get(f"{WORK}/{METADATA}") is None:
        storage.put(f"{WORK}/{METADATA}", group_metadata())
    for path in sorted(_paths(storage, before) - _paths(storage, manifest)):
        storage.delete(path)
    arrays = dense.variables(manifest, plan).values()
    for array in arrays:
        storage.delete(f"{array.path}/c")
    for array, data in dense.coordinates(manifest):
        array.write(storage, (0,), data)
        array.create(storage)
    for array in arrays:
        array.create(storage)
    return manifest


def check_users_variables(storage: Storage, manifest: Manifest, before: Manifest) -> list[str]:
    """Refuse to replace what a user has added to the root. Return the names of all of it."""
    ours = _paths(storage, before) | {WORK, METADATA}
    theirs = [
        name
        for name in sorted(set(storage.names()) - ours)
        if storage.get(f"{name}/{METADATA}") is not None
    ]
    needed = {path.lower() for path in _paths(storage, replace(manifest, aggregates=None)) - ours}
    for name in theirs:
        if name.lower() in needed:
            raise InputError(
                f"This run would replace '{name}', which was added to {storage.url} by another "
                "program. Rename or remove that variable."
            )
    return theirs


def _paths(storage: Storage, manifest: Manifest) -> set[str]:
    stored = StoredAggregates(storage, manifest)
    old = [_FORMAT_1_STATISTICS] * (stored.plan.format_version == 1)
    return {*(each.path for each in stored.arrays), *(s.path for _, s in manifest.segments), *old}
