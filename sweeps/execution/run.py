"""One run: make or extend the store, compute what is missing, aggregate."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from sweeps.cluster.profile import Profile
from sweeps.config.load import Config
from sweeps.config.points import Box
from sweeps.errors import DamagedStoreError, RunError
from sweeps.execution.aggregate import aggregate, commit_progress
from sweeps.execution.reporter import Reporter
from sweeps.execution.rounds import next_round
from sweeps.execution.stages import Stages
from sweeps.planning.growth import reconcile, with_run, with_segments
from sweeps.planning.space import bytes_needed, check_space, lean_advice
from sweeps.store import aggregates, dense, lean, lease
from sweeps.store.commit import (
    create_store,
    find_manifest,
    read_manifest,
    restore_root,
    write_manifest,
)
from sweeps.store.manifest import Manifest
from sweeps.store.progress import Progress, read_progress
from sweeps.store.storage import Location, Storage, is_disk_full, open_storage
from sweeps.store.verify import find_damage, mark_damage

if TYPE_CHECKING:
    from distributed import Client

# Up to this size it costs only seconds to check a store on resuming.
_VERIFY_BYTES = 2**30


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
        _, planned = reconcile(storage, stored, config)  # refuses before anything is written
        if stored is None:
            planned, progress = with_segments(planned, config, [])
            if config.file.output.check_space:
                check_space(storage, planned, bytes_needed(planned, progress, None))
            if advice := lean_advice(planned):
                reporter.note(advice)
            client()  # a cluster that cannot be reached leaves no empty store behind

        def claim() -> None:
            if stored is None and find_manifest(storage) is None:
                create_store(lease.guard(storage, None), with_run(planned))

        with lease.hold(storage, claim, reporter.note) as token:
            guarded = lease.guard(storage, token)
            stages = Stages(guarded, token, profile, client, reporter)
            try:
                return _Run(config, guarded, stages, reporter).complete(resumed=stored is not None)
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
    """Reads the store's state once, under the lease, and from then on keeps it in memory."""

    def __init__(
        self, config: Config, storage: Storage, stages: Stages, reporter: Reporter
    ) -> None:
        self._config = config
        self._storage = storage
        self._stages = stages
        self._reporter = reporter
        self._committed = read_manifest(storage)
        self._progress = read_progress(storage, self._committed)

    def complete(self, *, resumed: bool) -> Outcome:
        size = sum(segment.nbytes for _, segment in self._committed.segments)
        if resumed and size <= _VERIFY_BYTES:
            self._repair()
        try:
            return self._advance(is_recorded=not resumed)
        except DamagedStoreError:
            self._repair()
            return self._advance(is_recorded=True)

    def _repair(self) -> None:
        damage = find_damage(self._storage, self._committed, self._progress)
        if damage.keys:
            self._reporter.warn(
                f"{len(damage.keys)} damaged file(s), such as {damage.keys[0]}: "
                "computing them again."
            )
            self._committed = mark_damage(self._storage, self._committed, damage, self._progress)

    def _advance(self, *, is_recorded: bool) -> Outcome:
        storage, before = self._storage, self._committed
        config, asked = reconcile(storage, before, self._config)
        manifest, progress = with_segments(asked, config, self._progress)
        missing = _missing(progress, manifest.current)
        reused = max(_asked(manifest, progress) - missing, 0)
        if not missing and dense.is_current(manifest):
            restore_root(storage, manifest)
            return Outcome(0, reused)

        self._check(config, manifest, progress)
        if not before.sums:
            lean.restore_entries(storage, before, self._progress)
            manifest, progress = with_segments(manifest, config, progress)  # if any were lost
        if not (is_recorded and manifest.runs):
            manifest = with_run(manifest)
        self._committed, self._progress = aggregates.reset(storage, manifest, before), progress
        computed = self._compute(config, manifest.current, reused)
        if self._committed.schedule:
            computed += self._add_rounds(config)
        spread = self._stages.spread(config, self._committed)
        aggregate(storage, self._committed, spread)
        return Outcome(computed, reused)

    def _check(self, config: Config, manifest: Manifest, progress: list[Progress]) -> None:
        """Refuse, or tell what users would not expect, before the store is changed."""
        storage, before = self._storage, self._committed
        theirs = aggregates.check_users_variables(storage, manifest, before)
        if config.file.output.check_space:
            check_space(storage, manifest, bytes_needed(manifest, progress, before))
        if theirs and _axes(manifest) != _axes(before):
            self._reporter.warn(
                f"The axes of {storage.url} change, and what you added to it ({', '.join(theirs)}) "
                "is left as it is. Compute that again, or leave it out with `drop_variables` in "
                "`xarray.open_zarr`."
            )
        if config.settings != self._config.settings:
            self._reporter.note(f"The store keeps its method, {config.settings.method}.")

    def _compute(self, config: Config, requests: list[Box], reused: int = 0) -> int:
        """Run the tasks that the requests still need, and return their realisations."""
        manifest, progress = self._committed, self._progress
        for each in progress:
            if each.segment.name not in manifest.progress:
                each.segment.create(self._storage)
        if missing := _missing(progress, requests):
            self._reporter.begin("realisations", missing + reused, reused)
            self._stages.compute(config, manifest, progress, requests)
        self._committed = commit_progress(self._storage, manifest, progress)
        return missing

    def _add_rounds(self, config: Config) -> int:
        """Give more seeds to the rows that need them, until none does."""
        request, computed = self._committed.requests[-1], 0
        rows = np.arange(request.points // request.levels)
        while True:
            boxes, rows = next_round(request, self._stages.look(config, self._committed, rows))
            if not boxes:
                return computed
            self._reporter.end()
            self._reporter.note(
                f"{len(rows):,} of {request.points // request.levels:,} rows get more seeds, "
                f"up to {boxes[-1].seeds.stop:,}."
            )
            manifest = replace(self._committed, rounds=[*self._committed.rounds, *boxes])
            manifest, self._progress = with_segments(manifest, config, self._progress)
            self._committed = replace(manifest, progress={})
            write_manifest(self._storage, self._committed)
            # A row that has failed is not judged again in this run, so it is not retried either.
            computed += self._compute(config, boxes)


def _missing(progress: list[Progress], requests: list[Box]) -> int:
    return sum(each.realisations(each.outstanding(requests)) for each in progress)


def _asked(manifest: Manifest, progress: list[Progress]) -> int:
    if not manifest.rounds:
        return manifest.requests[-1].realisations
    return sum(each.realisations(each.wanted(manifest.current)) for each in progress)


def _axes(manifest: Manifest) -> object:
    return {name: manifest.values[name] for name in manifest.axes}, manifest.listed
