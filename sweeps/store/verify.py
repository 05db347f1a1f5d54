"""Finding damage, and marking it so that the next run computes it again."""

from dataclasses import dataclass, field, replace

from sweeps.errors import DamagedStoreError
from sweeps.store import dense
from sweeps.store.chunks import METADATA, Array, ChunkIndex
from sweeps.store.ledger import Ledger, unmark
from sweeps.store.manifest import Manifest, write_manifest
from sweeps.store.slab import ROW_CODES, Slab
from sweeps.store.storage import Storage


@dataclass
class Damage:
    keys: list[str] = field(default_factory=list)
    tasks: list[tuple[Slab, int]] = field(default_factory=list)


def find_damage(storage: Storage, manifest: Manifest) -> Damage:
    """Read everything that is marked as written."""
    damage = Damage()
    for box, slab in manifest.slabs:
        ledger = Ledger(storage, box, slab)
        partly = {task for task, failure in ledger.failures.items() if failure.rest_written}
        for task in sorted(ledger.done | partly):
            keys = [
                array.key(index)
                for array, index in slab.chunks_of(task)
                if not (array is slab.done and task in partly)
                and not _is_sound(storage, array, index, slab if task in ledger.done else None)
            ]
            if keys:
                damage.keys += keys
                damage.tasks.append((slab, task))
    if manifest.aggregates is not None and manifest.aggregated:
        arrays = [
            *dense.variables(manifest, manifest.aggregates).values(),
            *(array for array, _ in dense.coordinates(manifest)),
        ]
        damage.keys += [
            array.key(index)
            for array in arrays
            for index in array.indices()
            if not _is_sound(storage, array, index)
        ]
        arrays += [array for _, slab in manifest.slabs for array in slab.data_arrays]
        damage.keys += [f"{a.path}/{METADATA}" for a in arrays if not a.has_metadata(storage)]
    return damage


def _is_sound(storage: Storage, array: Array, index: ChunkIndex, done: Slab | None = None) -> bool:
    try:
        values = array.read(storage, index)
    except DamagedStoreError:
        return False
    if done is not None and array is done.summaries:
        return ROW_CODES["failed"] not in values[:: done.row_size]
    return True


def mark_damage(storage: Storage, manifest: Manifest, damage: Damage) -> Manifest:
    """Withdraw the aggregates and the damaged tasks. The caller holds the lease."""
    if manifest.aggregates is not None:
        manifest = replace(manifest, aggregates=replace(manifest.aggregates, complete=False))
        write_manifest(storage, manifest)
    for slab, task in damage.tasks:
        unmark(storage, slab, task)
    return manifest
