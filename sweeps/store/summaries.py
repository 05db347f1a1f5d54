"""A store from measured records: one point a level, read like any sweep."""

import hashlib
import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bla_engine.errors import InputError
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary
from sweeps.config.points import LEVEL, Box
from sweeps.execution.aggregate import aggregate
from sweeps.store import dense, lease
from sweeps.store.ledger import mark_done
from sweeps.store.manifest import Manifest, find_manifest, run_record, write_manifest
from sweeps.store.slab import ROW_CODES, Slab
from sweeps.store.storage import Location, open_storage


def write_summaries(
    out: Location,
    levels: dict[float, Summary],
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
    """Write one summary a reference level. Only a store of these same results is written over."""
    levels = {float(level): levels[level] for level in sorted(levels)}
    rows = [np.concatenate([[ROW_CODES["ok"]], summary.pack()]) for summary in levels.values()]
    first = next(iter(levels.values()))
    digest = hashlib.sha256(repr((list(levels), settings, samples, float(fs))).encode())
    for row in rows:
        digest.update(row.tobytes())
    identity = {"records": digest.hexdigest()}

    boxes = [Box({LEVEL: (level,)}, range(summary.count)) for level, summary in levels.items()]
    slabs = [_slab(box, len(first.lines), len(row)) for box, row in zip(boxes, rows, strict=True)]
    manifest = Manifest(
        source="measurement",
        config=json.loads(json.dumps(description)),
        identity=identity,
        estimator=asdict(settings),
        samples=int(samples),
        periods=int(periods),
        fs=float(fs),
        lines=first.lines.tolist(),
        gap_lines=first.gap_lines.tolist(),
        per_seed=False,
        axes=[LEVEL],
        requests=boxes,
        slabs=list(zip(boxes, slabs, strict=True)),
        runs=[run_record()],
    )
    storage = open_storage(out)

    def check() -> Manifest | None:
        existing = find_manifest(storage)
        if existing is not None and existing.identity != identity:
            raise InputError(
                f"{storage.url} already holds other results, and is left as it is. "
                "Choose another path, or delete that store."
            )
        return existing

    def claim() -> None:
        if check() is None:
            write_manifest(storage, manifest)

    check()
    with lease.hold(storage, claim):
        stored = check()
        assert stored is not None
        for (_, slab), row in zip(stored.slabs, rows, strict=True):
            slab.create(storage)
            slab.summaries.write(storage, (0,), row)
            mark_done(storage, slab, 0)
        aggregate(storage, dense.reset(storage, stored))


def _slab(box: Box, lines: int, row_size: int) -> Slab:
    seeds = len(box.seeds)
    return Slab(
        name=uuid.uuid4().hex[:12],
        points=1,
        first_seed=0,
        seeds=seeds,
        lines=lines,
        row_size=row_size,
        per_seed=False,
        points_per_chunk=1,
        points_per_task=1,
        seeds_per_chunk=seeds,
        seeds_per_task=seeds,
    )
