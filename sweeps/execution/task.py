"""What the launcher sends to a worker, and the functions that it calls there."""

import pickle
import time
from dataclasses import dataclass
from functools import cached_property

from bla_engine.arrays import Index
from bla_engine.simulation.engine import Engine
from sweeps.errors import RunError
from sweeps.execution.aggregate import Computed, compute_piece
from sweeps.execution.loading import load_job
from sweeps.execution.rounds import look
from sweeps.execution.tile import Tile, compute_tile
from sweeps.results.collect import Collector
from sweeps.results.evaluate import Evaluator
from sweeps.store import lease
from sweeps.store.commit import read_manifest
from sweeps.store.progress import Failure
from sweeps.store.storage import Storage, open_storage
from sweeps.version import __version__

# NFS keeps a file's attributes for up to a minute by default.
_STALE_SECONDS, _RETRY_SECONDS = 90.0, 0.2


class UnfitWorkerError(RunError):
    """This worker may not write to the store: wrong version, or not this launcher's store."""


@dataclass(frozen=True)
class Job:
    """What the tasks of one stage of one run share."""

    url: str
    token: str
    revision: str  # of the manifest, in a stage that reads the store
    launcher_pid: int
    engine: Engine
    evaluator: Evaluator | None = None  # for a lean store

    @cached_property
    def storage(self) -> Storage:
        return open_storage(self.url)

    @cached_property
    def collector(self) -> Collector:
        deadline = time.monotonic() + _STALE_SECONDS
        while (manifest := read_manifest(self.storage)).revision != self.revision:
            self.check_lease()
            if time.monotonic() > deadline:
                raise UnfitWorkerError(f"it sees an old state of the store at {self.url}")
            time.sleep(_RETRY_SECONDS)
        return Collector(self.storage, manifest)

    def check_lease(self) -> None:
        """Stop a worker that sees another store, or that has outlived its launcher."""
        if not lease.is_current(self.storage, self.token):
            raise UnfitWorkerError(f"it does not see this run's store at {self.url}")


def run_tile(version: str, job: bytes, tile: bytes) -> Failure | None:
    """Run one task. An error at one point is returned, and the other points are stored."""
    opened = _open_job(version, job)
    task: Tile = pickle.loads(tile)
    return compute_tile(task, opened.engine, opened.evaluator, opened.storage, opened.check_lease)


def run_look(version: str, job: bytes, rows: bytes) -> tuple[Index, Index]:
    """Judge some rows, for the next round of seeds."""
    return look(_open_job(version, job).collector, pickle.loads(rows))


def run_piece(version: str, job: bytes, piece: bytes) -> Computed:
    """Aggregate one chunk."""
    return compute_piece(_open_job(version, job).collector, pickle.loads(piece))


def _open_job(version: str, pickled: bytes) -> Job:
    if version != __version__:
        raise UnfitWorkerError(f"it has bla-sweeps {__version__} and the launcher has {version}")
    job: Job = load_job(pickled)
    job.check_lease()
    return job
