"""A store from measured records: one point per level, read like any sweep."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.settings import Settings
from sweeps.config.points import LEVEL, Box
from sweeps.execution.aggregate import aggregate, commit_progress
from sweeps.store import aggregates, entries, lease
from sweeps.store.commit import create_store, find_manifest
from sweeps.store.manifest import Manifest, run_record
from sweeps.store.progress import carry_over, mark_done
from sweeps.store.segment import Segment, new_name
from sweeps.store.storage import Location, Storage, open_storage


def write_summaries(
    out: Location,
    levels: Mapping[float, AnySummary],
    *,
    settings: Settings,
    samples: int,
    periods: int,
    fs: float,
    description: dict[str, Any],
    notes: Mapping[float, str] | None = None,
    unit: str | None = None,
    outputs: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
    continuous: bool | None = True,
) -> None:
    """Write one summary per reference level. Only a store of these same results is written over."""
    levels = {float(level): levels[level] for level in sorted(levels)}
    bodies = [summary.pack() for summary in levels.values()]
    texts = [(notes or {}).get(level, "") for level in levels]
    first = next(iter(levels.values()))
    digest = hashlib.sha256(repr((list(levels), settings, samples, float(fs))).encode())
    for body in bodies:
        digest.update(np.concatenate([[entries.STATUSES.index("ok")], body]).tobytes())
    several = len(outputs or ()) > 1 or len(inputs or ()) > 1

    boxes = [Box({LEVEL: (level,)}, range(summary.count)) for level, summary in levels.items()]
    manifest = Manifest(
        source="measurement",
        config=json.loads(json.dumps(description)),
        identity={"records": digest.hexdigest()},
        estimator=asdict(settings),
        samples=int(samples),
        periods=int(periods),
        fs=float(fs),
        lines=first.lines.tolist(),
        gap_lines=first.gap_lines.tolist(),
        per_seed=False,
        axes=[LEVEL],
        requests=boxes,
        segments=[
            (box, _segment(box, len(first.lines), len(body), text))
            for box, body, text in zip(boxes, bodies, texts, strict=True)
        ],
        runs=[run_record()],
        outputs=list(outputs or ["y"]) if several else None,
        inputs=list(inputs or ["u"]) if several else None,
        unit=unit or None,
        continuous=continuous,
    )
    storage = open_storage(out)

    def claim() -> None:
        if _existing(storage, manifest) is None:
            create_store(lease.guard(storage, None), manifest)

    _existing(storage, manifest)
    with lease.hold(storage, claim) as token:
        _write(lease.guard(storage, token), manifest, bodies, texts)


def _existing(storage: Storage, manifest: Manifest) -> Manifest | None:
    existing = find_manifest(storage)
    if existing is not None and existing.identity != manifest.identity:
        raise InputError(
            f"{storage.url} already holds other results, and is left as it is. "
            "Choose another path, or delete that store."
        )
    return existing


def _write(storage: Storage, manifest: Manifest, bodies: list[Real], notes: list[str]) -> None:
    before = _existing(storage, manifest) or manifest
    aggregates.check_users_variables(storage, manifest, before)
    progress = carry_over([], manifest)
    for each, body, note in zip(progress, bodies, notes, strict=True):
        segment, entry = each.segment, np.zeros(each.segment.row_size)
        entries.label(segment, entry, "ok", note)
        entries.body_of(segment, entry)[:] = body
        segment.create(storage)
        segment.entries.write(storage, (0,), entry)
        mark_done(storage, segment, 0)
        each.record(storage, 0, None)
    manifest = aggregates.reset(storage, replace(manifest, runs=before.runs), before)
    aggregate(storage, commit_progress(storage, manifest, progress))


def _segment(box: Box, lines: int, body_size: int, note: str) -> Segment:
    seeds, note_size = len(box.seeds), -(-len(note.encode(errors="replace")) // 8)
    return Segment(
        name=new_name(),
        points=1,
        first_seed=0,
        seeds=seeds,
        lines=lines,
        row_size=entries.entry_size(body_size, note_size),
        per_seed=False,
        points_per_chunk=1,
        points_per_task=1,
        seeds_per_chunk=seeds,
        seeds_per_task=seeds,
        note_size=note_size,
    )
