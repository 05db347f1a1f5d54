"""Finding damage, and marking it so that the next run computes it again."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from sweeps.errors import DamagedStoreError
from sweeps.store import entries, lean
from sweeps.store.aggregates import StoredAggregates
from sweeps.store.chunks import METADATA
from sweeps.store.commit import write_manifest
from sweeps.store.manifest import Manifest
from sweeps.store.progress import Progress, read_progress
from sweeps.store.storage import Storage


@dataclass
class Damage:
    keys: list[str] = field(default_factory=list)
    tasks: list[tuple[str, int]] = field(default_factory=list)  # by their segment's name


def find_damage(
    storage: Storage, manifest: Manifest, progress: list[Progress] | None = None
) -> Damage:
    """Read everything that is marked as written."""
    damage = Damage()
    for each in progress or read_progress(storage, manifest):
        for task in sorted(each.done | each.failures.keys()):
            if keys := list(_damaged_chunks(storage, manifest, each, task)):
                damage.keys += keys
                damage.tasks.append((each.segment.name, task))
    if manifest.aggregated:
        stored = StoredAggregates(storage, manifest)
        for array in stored.arrays:
            for index in array.indices():
                try:
                    stored.read_chunk(array, index)
                except DamagedStoreError:
                    damage.keys.append(array.key(index))
        arrays = stored.arrays + [
            a for _, segment in manifest.segments for a in segment.data_arrays
        ]
        damage.keys += [f"{a.path}/{METADATA}" for a in arrays if not a.has_metadata(storage)]
    return damage


def _damaged_chunks(
    storage: Storage, manifest: Manifest, progress: Progress, task: int
) -> Iterator[str]:
    segment, held = progress.segment, set(progress.held(task))
    for numbers in segment.point_chunks(task) if held else ():
        for array, index in segment.chunks_of(numbers, task):
            if array is segment.entries and segment.lean and manifest.aggregated:
                continue  # the aggregates have taken their place
            try:
                values = array.read(storage, index)
            except DamagedStoreError:
                yield array.key(index)
                continue
            if array is segment.entries and any(
                number in held and entries.status_of(entry) not in entries.FINISHED
                for number, entry in zip(
                    numbers, values.reshape(-1, segment.row_size), strict=False
                )
            ):
                yield array.key(index)


def mark_damage(
    storage: Storage, manifest: Manifest, damage: Damage, progress: list[Progress]
) -> Manifest:
    """Withdraw the aggregates and the damaged tasks. The caller holds the lease."""
    lean.restore_entries(storage, manifest, progress)
    by_name = {each.segment.name: each for each in progress}
    lost = [(by_name[name], task) for name, task in damage.tasks if name in by_name]
    lean.forget_tasks(storage, progress, lost)
    plan = manifest.aggregates and replace(manifest.aggregates, complete=False)
    manifest = replace(manifest, aggregates=plan, progress={})
    write_manifest(storage, manifest)
    return manifest
