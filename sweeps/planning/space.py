"""The disk space that a sweep needs."""

import shutil
from pathlib import Path

from bla_engine.errors import InputError
from sweeps.store import dense
from sweeps.store.chunks import Array
from sweeps.store.manifest import Manifest
from sweeps.store.progress import Progress
from sweeps.store.storage import Storage
from sweeps.text import size_text

# Below this, the sums cost too little to be worth giving up what they allow.
_SUMS_WORTH_MENTION = 100 * 10**6


def aggregate_arrays(manifest: Manifest) -> list[Array]:
    variables = dense.variables(manifest, dense.plan_aggregates(manifest))
    return [*variables.values(), *(array for array, _ in dense.coordinates(manifest))]


def _aggregate_bytes(manifest: Manifest) -> int:
    return sum(array.nbytes for array in aggregate_arrays(manifest))


def store_bytes(manifest: Manifest) -> int:
    """Return the size of the finished store."""
    segments = sum(segment.nbytes for _, segment in manifest.segments)
    return _aggregate_bytes(manifest) + segments - (0 if manifest.sums else manifest.entry_bytes)


def lean_advice(manifest: Manifest) -> str:
    """Suggest `sums = false` where sums are most of a large store; otherwise return nothing."""
    sums, total = manifest.entry_bytes, store_bytes(manifest)
    if not manifest.sums or sums < max(_SUMS_WORTH_MENTION, total / 2):
        return ""
    return (
        f"Sums take {size_text(sums)} of the store's {size_text(total)}. With `sums = false` in "
        f"[output], a new store keeps the estimates and verdicts in "
        f"{size_text(_aggregate_bytes(manifest))}."
    )


def bytes_needed(manifest: Manifest, progress: list[Progress], before: Manifest | None) -> int:
    """Return the most that a run adds to the store before it ends."""
    needed = _aggregate_bytes(manifest)
    for each in progress:
        new = sum(task not in each.failures for task, _ in each.outstanding(manifest.current))
        needed += new * each.segment.nbytes // each.segment.tasks
    if before is None or not before.aggregated:
        return needed
    restored = 0 if before.sums else before.entry_bytes
    return max(needed + restored - _aggregate_bytes(before), restored)


def check_space(storage: Storage, manifest: Manifest, needed: int) -> None:
    """Refuse a run that cannot fit."""
    if storage.folder is None:
        return
    existing = next(filter(Path.exists, (storage.folder, *storage.folder.parents)), storage.folder)
    usage = shutil.disk_usage(existing)
    if needed <= usage.free or not usage.total:  # some mounts report no size at all
        return
    smaller = ["`sums = false`"] * manifest.sums + ["`per_seed = false`"] * manifest.per_seed
    raise InputError(
        f"The sweep needs {size_text(needed)}, and the disk that holds {storage.url} has "
        f"{size_text(usage.free)} free, so nothing was started. Free some space or use another disk"
        + (f"; a new store needs less with {' or '.join(smaller)} in [output]" if smaller else "")
        + ". To start all the same, set `check_space = false` in [output]."
    )
