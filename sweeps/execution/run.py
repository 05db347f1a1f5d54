"""One run: make or extend the store, compute what is missing, aggregate."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

from bla_engine.simulation.engine import Engine
from sweeps.cluster.profile import Profile
from sweeps.config.load import Config
from sweeps.errors import DamagedStoreError, RunError
from sweeps.execution.aggregate import Computed, Piece, aggregate
from sweeps.execution.reporter import Reporter
from sweeps.execution.task import Job, Tile, describe_error, run_piece, run_tile
from sweeps.planning.growth import extend, with_run
from sweeps.store import dense, lease
from sweeps.store.ledger import Failure, Ledger, clear_failure, record_failure
from sweeps.store.manifest import Manifest, find_manifest, write_manifest
from sweeps.store.storage import Folder, Location, Storage, is_disk_full, open_storage
from sweeps.store.verify import find_damage, mark_damage
from sweeps.text import size_text

if TYPE_CHECKING:
    from distributed import Client

    from sweeps.execution.dispatch import Dispatcher

# Up to these sizes it costs only seconds to check a store on resuming, or to aggregate it here.
_VERIFY_BYTES = 2**30
_AGGREGATE_HERE_BYTES = 128 * 2**20


@dataclass(frozen=True)
class Outcome:
    """Realisations that this run computed, and that it found done."""

    computed: int
    reused: int


def run_sweep(
    config: Config,
    out: Location,
    profile: Profile,
    connect: Callable[[], AbstractContextManager["Client"]],
    reporter: Reporter,
) -> Outcome:
    """Bring the store at `out` up to `config`. Failed tasks are recorded there, not raised."""
    storage = open_storage(out)
    with _explaining_disk_errors(storage), contextlib.ExitStack() as cluster:
        client = cache(lambda: cluster.enter_context(connect()))
        stored = find_manifest(storage)
        planned = extend(stored, config, storage.url)
        if stored is None:
            client()  # a cluster that cannot be reached leaves no empty store behind

        def claim() -> None:
            if find_manifest(storage) is None:
                write_manifest(storage, with_run(planned))

        with lease.hold(storage, claim, reporter.note) as token:
            run = _Run(config, storage, token, profile, client, reporter)
            try:
                return run.complete(resumed=stored is not None)
            finally:
                reporter.end()


@contextlib.contextmanager
def _explaining_disk_errors(storage: Storage) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_disk_full(error):
            raise
        raise RunError(
            f"The disk or quota that holds {storage.url} is full ({error.strerror}). Finished "
            "work is kept: free some space, or move the store, and repeat the command."
        ) from None


class _Run:
    def __init__(
        self,
        config: Config,
        storage: Storage,
        token: str,
        profile: Profile,
        client: Callable[[], "Client"],
        reporter: Reporter,
    ) -> None:
        self._config = config
        self._storage = storage
        self._profile = profile
        self._client = client
        self._reporter = reporter
        engine = Engine(config.system, config.excitation, config.settings, config.root_seed)
        self._job = Job(storage.url, token, "compute", os.getpid(), engine)
        self._dispatcher = cache(self._make_dispatcher)

    def _make_dispatcher(self) -> "Dispatcher":
        from sweeps.execution.dispatch import Dispatcher
        from sweeps.execution.workers import Workers

        client, job = self._client(), self._job
        workers = Workers(client, job.url, job.token, self._profile.wait, self._reporter)
        return Dispatcher(client, workers, self._profile.capacity)

    def complete(self, *, resumed: bool) -> Outcome:
        manifest = self._current()
        if resumed:
            self._storage.sweep_up()
            if sum(slab.nbytes for _, slab in manifest.slabs) <= _VERIFY_BYTES:
                manifest = self._repair(manifest)
        try:
            return self._advance(manifest, record=resumed)
        except DamagedStoreError:
            return self._advance(self._repair(self._current()), record=True)

    def _current(self) -> Manifest:
        return extend(find_manifest(self._storage), self._config, self._storage.url)

    def _repair(self, manifest: Manifest) -> Manifest:
        damage = find_damage(self._storage, manifest)
        if not damage.keys:
            return manifest
        self._reporter.warn(
            f"{len(damage.keys)} damaged file(s), such as {damage.keys[0]}: computing them again."
        )
        return mark_damage(self._storage, manifest, damage)

    def _advance(self, manifest: Manifest, *, record: bool) -> Outcome:
        request = self._config.request
        ledgers = [Ledger(self._storage, box, slab) for box, slab in manifest.slabs]
        missing = sum(book.realisations(t) for book in ledgers for t in book.outstanding(request))
        outcome = Outcome(missing, max(request.realisations - missing, 0))
        if not missing and dense.is_current(manifest):
            return outcome
        manifest = dense.reset(self._storage, with_run(manifest) if record else manifest)
        for _, slab in manifest.slabs:
            slab.create(self._storage)
        if missing:
            self._warn_if_space_is_short(ledgers)
            self._reporter.begin("realisations", missing + outcome.reused, outcome.reused)
            self._compute(ledgers)
        spread = self._spread if manifest.summary_bytes > _AGGREGATE_HERE_BYTES else None
        if spread and manifest.aggregates:
            chunks = dense.variables(manifest, manifest.aggregates)["status"].files
            self._reporter.begin("aggregating", chunks)
        aggregate(self._storage, manifest, spread)
        return outcome

    def _warn_if_space_is_short(self, ledgers: list[Ledger]) -> None:
        if not isinstance(self._storage, Folder):
            return
        needed = sum(book.slab.nbytes * (1 - len(book.done) / book.slab.tasks) for book in ledgers)
        free = shutil.disk_usage(self._storage.path).free
        if needed > free:
            self._reporter.warn(
                f"The sweep needs {size_text(needed)} more, and the disk has {size_text(free)} "
                "free. It stops, resumably, if the disk fills; per_seed = false needs less."
            )

    def _compute(self, ledgers: list[Ledger]) -> None:
        request = self._config.request
        by_slab = {book.slab.name: book for book in ledgers}
        tiles = (
            Tile(book.slab, task, list(map(book.box.point, book.slab.points_of(task))))
            for book in ledgers
            for task in book.outstanding(request)
        )

        def retry(tile: Tile, failure: Failure | None) -> bool:
            return bool(failure and by_slab[tile.slab.name].within(request, failure.points))

        for tile, result in self._dispatcher().run(run_tile, self._job, tiles, retry):
            ledger = by_slab[tile.slab.name]
            if isinstance(result, BaseException):
                points = list(tile.slab.points_of(tile.task))
                result = Failure(_describe_loss(result), points, rest_written=False)
            if result is not None:
                record_failure(self._storage, tile.slab, tile.task, result)
            elif tile.task in ledger.failures:
                clear_failure(self._storage, tile.slab, tile.task)
            self._reporter.advance(ledger.realisations(tile.task))

    def _spread(self, pieces: Iterator[Piece]) -> Iterator[Computed]:
        job = replace(self._job, stage=uuid.uuid4().hex)
        for _, result in self._dispatcher().run(run_piece, job, pieces):
            if isinstance(result, BaseException):
                raise RunError(
                    f"Aggregating failed: {_describe_loss(result)}. "
                    "Finished work is kept: repeat the command."
                )
            yield result
            self._reporter.advance(1)


def _describe_loss(error: Any) -> str:
    if type(error).__name__ == "KilledWorker":
        return "every worker that ran this task died, from a crash or a lack of memory"
    return describe_error(error.with_traceback(None))
