"""The stages of a run that go to the workers: computing, judging rows, and aggregating."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from bla_engine.arrays import Index
from sweeps.cluster.pool import POOLS
from sweeps.cluster.profile import Profile
from sweeps.config.load import Config
from sweeps.config.points import Box
from sweeps.errors import RunError
from sweeps.execution import rounds
from sweeps.execution.aggregate import Spread
from sweeps.execution.reporter import Reporter
from sweeps.execution.task import Job, run_look, run_piece, run_tile
from sweeps.execution.tile import Tile
from sweeps.results.collect import Collector
from sweeps.results.evaluate import Evaluator
from sweeps.store import dense
from sweeps.store.manifest import Manifest
from sweeps.store.progress import Failure, Progress
from sweeps.store.storage import Storage
from sweeps.text import describe_error

if TYPE_CHECKING:
    from distributed import Client

    from sweeps.execution.dispatch import Dispatcher, Function

# Up to this size the launcher reads the sums itself, in less time than workers take to start.
_READ_HERE_BYTES = 128 * 2**20


class Stages:
    def __init__(
        self,
        storage: Storage,
        token: str,
        profile: Profile,
        client: Callable[[], "Client"],
        reporter: Reporter,
    ) -> None:
        self._storage = storage
        self._token = token
        self._profile = profile
        self._client = client
        self._reporter = reporter
        self._dispatcher: Dispatcher | None = None

    def _dispatch(
        self, function: "Function", config: Config, manifest: Manifest, *arguments: Any
    ) -> Iterator[tuple[Any, Any]]:
        url, token = self._storage.url, self._token
        if self._dispatcher is None:
            from sweeps.execution.dispatch import Dispatcher
            from sweeps.execution.workers import Workers

            client, profile = self._client(), self._profile
            workers = Workers(client, url, token, profile.wait, self._reporter)
            self._dispatcher = Dispatcher(client, workers, profile.capacity, manifest.varying)
        evaluator = None if manifest.sums else Evaluator.for_workers(manifest)
        job = Job(url, token, manifest.revision, os.getpid(), config.engine, evaluator)
        return self._dispatcher.run(function, job, *arguments)

    def compute(
        self, config: Config, manifest: Manifest, progress: list[Progress], requests: list[Box]
    ) -> None:
        """Run what the requests lack, and record in `progress` how each task ends."""
        by_name = {each.segment.name: each for each in progress}
        tiles = (
            Tile.of(each.box, each.segment, task, numbers, manifest.listed)
            for each in progress
            for task, numbers in each.outstanding(requests)
        )

        def retry(tile: Tile, failure: Failure | None) -> bool:
            return bool(failure and failure.worth_retrying)

        for tile, result in self._dispatch(run_tile, config, manifest, tiles, retry):
            each = by_name[tile.segment.name]
            if isinstance(result, BaseException):
                held = each.held(tile.task)  # an earlier attempt's chunks are still there
                failed = sorted(set(tile.numbers).difference(held))
                skipped = sorted(set(tile.segment.points_of(tile.task)).difference(tile.numbers))
                result = Failure(_describe_loss(result), failed, bool(held), skipped)
            each.record(self._storage, tile.task, result)
            self._reporter.advance(tile.realisations)

    def look(
        self, config: Config, manifest: Manifest, rows: Index
    ) -> Iterator[tuple[Index, Index]]:
        """Yield the answers of `rounds.look` for these rows."""
        batches = rounds.batches(manifest, rows)
        if self._reads_here(manifest, len(rows) * rounds.bytes_per_row(manifest)):
            return map(partial(rounds.look, Collector(self._storage, manifest)), batches)
        count = sum(1 for _ in rounds.batches(manifest, rows))
        return self._read(run_look, "judging", count, config, manifest, batches)

    def spread(self, config: Config, manifest: Manifest) -> Spread | None:
        """Return the way to aggregate on the workers, unless the launcher is quicker alone."""
        if self._reads_here(manifest, manifest.entry_bytes) or manifest.aggregates is None:
            return None
        chunks = dense.variables(manifest, manifest.aggregates)["status"].files
        return partial(self._read, run_piece, "aggregating", chunks, config, manifest)

    def _reads_here(self, manifest: Manifest, size: int) -> bool:
        # Lean results need no computing, and fetching them from workers is no faster than reading.
        if not manifest.sums:
            return True
        # Local workers that are at work have loaded numba, which the launcher has not.
        at_hand = self._dispatcher is not None and self._client() in POOLS
        return size <= _READ_HERE_BYTES and not (at_hand and self._profile.kind == "local")

    def _read(
        self,
        function: "Function",
        stage: str,
        count: int,
        config: Config,
        manifest: Manifest,
        items: Iterator[Any],
    ) -> Iterator[Any]:
        self._reporter.begin(stage, count)
        for _, result in self._dispatch(function, config, manifest, items):
            if isinstance(result, BaseException):
                raise RunError(
                    f"{stage.capitalize()} failed: {_describe_loss(result)}. "
                    "Finished work is kept: repeat the command."
                )
            yield result
            self._reporter.advance(1)


def _describe_loss(error: Any) -> str:
    if type(error).__name__ == "KilledWorker":
        return "every worker that ran this task died, from a crash or a lack of memory"
    return describe_error(error.with_traceback(None))
