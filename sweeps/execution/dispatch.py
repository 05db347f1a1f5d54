"""Feeding Dask: tasks are made as room frees up, so the graph stays small at any sweep size.

Each task is sent to a named worker. So it never meets one that has not been checked, and when a
worker dies it is known which tasks were there.
"""

import itertools
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, Protocol

import cloudpickle
import distributed
from distributed import Client

from sweeps.errors import DamagedStoreError, RunError
from sweeps.execution.flights import Flight, Flights, Item
from sweeps.execution.slow import SlowPoints
from sweeps.execution.task import UnfitWorkerError
from sweeps.execution.watch import JobEnded, LeakError, run_watched
from sweeps.execution.workers import Workers
from sweeps.store.lease import LeaseLostError
from sweeps.store.storage import is_disk_full
from sweeps.version import __version__

ATTEMPTS = 3
OUTAGE_SECONDS = 600.0

# Two tasks per thread are with the workers, and as many again are ready to go.
_IN_HAND_PER_THREAD = 4
_LEASE_SECONDS = 1.0
_LEAST_CHECK_SECONDS, _MOST_CHECK_SECONDS = 0.05, 1.0
_FRUITLESS_LOSSES_PER_THREAD = 8

Function = Callable[[str, bytes, bytes], Any]


class Job(Protocol):
    """What the tasks of one stage share. It is pickled, and passed to each of them."""

    @property
    def url(self) -> str: ...

    @property
    def token(self) -> str:
        """The lease's token; empty for work that only reads the store."""

    def check_lease(self) -> None: ...


class KilledWorker(RunError):
    """The worker died with no other task on it."""


class Dispatcher:
    def __init__(
        self, client: Client, workers: Workers, capacity: int, axes: Sequence[str] | None = None
    ) -> None:
        """`capacity` is the most workers to come; an adaptive cluster grows only for a backlog.

        `axes` are the parameters that name a point in messages; by default, all of them.
        """
        self._axes = axes
        self._client = client
        self._workers = workers
        self._capacity = capacity

    def run(
        self,
        function: Function,
        job: Job,
        items: Iterator[Item],
        retry: Callable[[Item, Any], bool] = lambda item, result: False,
    ) -> Iterator[tuple[Item, Any]]:
        """Yield each item with its result or, after the last attempt, its exception."""
        workers = self._workers
        slow = SlowPoints(workers, job.token, self._axes, workers.reporter.warn)
        stage = _Stage(self._client, workers, slow, self._capacity, function, job, items, retry)
        try:
            yield from stage.run()
        finally:
            stage.abandon()
            slow.clear()


class _Stage(Generic[Item]):
    def __init__(
        self,
        client: Client,
        workers: Workers,
        slow: SlowPoints,
        capacity: int,
        function: Function,
        job: Job,
        items: Iterator[Item],
        retry: Callable[[Item, Any], bool],
    ) -> None:
        self._workers = workers
        self._slow = slow
        self._capacity = self._threads = max(capacity, 1)
        self._function = function
        self._job = job
        self._pickled_job = cloudpickle.dumps(job)
        self._fresh = map(Flight, items)
        self._retry = retry
        self._waiting: deque[Flight[Item]] = deque()
        self._again: list[Flight[Item]] = []
        self._flights: Flights[Item] = Flights(client, workers, function.__name__)
        self._next_check = self._next_lease_check = 0.0
        self._losses = 0  # workers gone with a task, since a task last ended

    @property
    def _in_hand(self) -> int:
        return len(self._waiting) + len(self._again) + len(self._flights)

    def run(self) -> Iterator[tuple[Item, Any]]:
        while self._draw():
            if time.monotonic() >= self._next_check:
                yield from self._check()
            elif landed := self._flights.next_landed(self._next_check - time.monotonic()):
                yield from self._settle(*landed)

    def abandon(self) -> None:
        for name in list(self._flights.by_worker):
            self._flights.recall_from(name)

    def _draw(self) -> bool:
        """Top up the tasks in hand, and tell whether there are any."""
        room = _IN_HAND_PER_THREAD * self._threads - self._in_hand
        self._waiting.extend(itertools.islice(self._fresh, max(room, 0)))
        return self._in_hand > 0

    def _check(self) -> Iterator[tuple[Item, Any]]:
        if time.monotonic() >= self._next_lease_check:
            self._check_lease()
        workers = self._workers
        workers.refresh(self._in_hand)
        self._threads = max(sum(workers.fit.values()), self._capacity)
        for name in self._flights.by_worker.keys() - workers.fit.keys():
            yield from self._rescue(name)
        self._draw()
        for ahead in (False, True):
            for name in workers.fit:
                self._feed(name, ahead=ahead)
        self._slow.look(self._flights.by_worker)
        # Workers tend to come together, and a short run should not wait a second for each.
        calm = time.monotonic() - workers.changed
        pause = _LEAST_CHECK_SECONDS + calm / 20 + len(workers.fit) / 1000
        self._next_check = time.monotonic() + min(pause, _MOST_CHECK_SECONDS)

    def _check_lease(self) -> None:
        """Stop if the store is no longer ours. While it is out of reach, wait."""
        deadline = time.monotonic() + OUTAGE_SECONDS
        while True:
            try:
                self._job.check_lease()
                break
            except (UnfitWorkerError, LeaseLostError):
                raise LeaseLostError.at(self._job.url) from None
            except OSError as error:
                if time.monotonic() > deadline:
                    raise
                self._workers.warn_once(f"Waiting for the store to come back. {error}", "outage")
                time.sleep(_LEASE_SECONDS)
        self._next_lease_check = time.monotonic() + _LEASE_SECONDS

    def _rescue(self, name: str) -> Iterator[tuple[Item, Any]]:
        """Take back the tasks of a worker that is gone. Only a proven crash costs an attempt."""
        flights = self._flights.recall_from(name)
        crashed = self._workers.crashed(name)
        for flight in flights:
            if crashed:
                yield from self._blame(flight)
            else:
                self._again.append(flight)
        self._losses += 1
        if self._losses > _FRUITLESS_LOSSES_PER_THREAD * self._threads:
            self._workers.warn_once(
                "Workers keep leaving before they finish a task. They may lack memory, or live "
                "for less time than a task takes: give them more, or lower `block` in [output]."
            )

    def _blame(self, flight: Flight[Item]) -> Iterator[tuple[Item, Any]]:
        flight.attempts += flight.alone
        flight.alone = True
        if flight.attempts < ATTEMPTS:
            self._again.append(flight)
        else:
            yield flight.item, KilledWorker("every worker that ran this task died")

    def _settle(self, flight: Flight[Item], outcome: Any) -> Iterator[tuple[Item, Any]]:
        failed = isinstance(outcome, BaseException)
        if failed:
            if isinstance(outcome, DamagedStoreError) or is_disk_full(outcome):
                raise outcome
            # Neither a lost store nor a lost scheduler is the task's fault.
            self._check_lease()
            self._workers.refresh(self._in_hand + 1)
            self._next_check = 0.0
        if isinstance(outcome, LeakError):
            self._workers.replace(flight.worker, *outcome.args)
            self._again.append(flight)
        elif isinstance(outcome, JobEnded):
            self._workers.dismiss(flight.worker)
            self._again.append(flight)
        elif isinstance(outcome, UnfitWorkerError | LeaseLostError):
            self._workers.reject(flight.worker, str(outcome))
            self._again.append(flight)
        elif isinstance(outcome, distributed.KilledWorker):
            yield from self._blame(flight)
        elif (failed or self._retry(flight.item, outcome)) and flight.attempts + 1 < ATTEMPTS:
            flight.attempts += 1
            flight.barred |= self._suspects(flight.worker)
            self._again.append(flight)
            self._next_check = 0.0
        else:
            self._losses = 0
            self._slow.note_finished(time.monotonic() - flight.started)
            self._draw()
            self._feed(flight.worker, ahead=True)
            yield flight.item, outcome

    def _suspects(self, name: str) -> set[str]:
        """Return the worker's whole host, if there is another to try."""
        host = name.rpartition(":")[0]
        neighbours = {other for other in self._workers.fit if other.rpartition(":")[0] == host}
        return neighbours if len(neighbours) < len(self._workers.fit) else {name}

    def _feed(self, name: str, *, ahead: bool) -> None:
        """Give each of a worker's threads a task and, if `ahead`, the next one too."""
        threads = 0 if name in self._workers.paused else self._workers.fit.get(name, 0)
        while True:
            load = self._flights.by_worker.get(name, [])
            # Near the end, a task that queues behind another could keep a free worker idle.
            depth = 2 if ahead and len(self._waiting) > self._threads else 1
            if len(load) >= depth * threads or (load and load[0].alone):
                return
            flight = self._next_for(name, empty=not load)
            if flight is None:
                return
            self._send(flight, name)

    def _next_for(self, name: str, *, empty: bool) -> Flight[Item] | None:
        for flight in self._again:
            welcome = name not in flight.barred or self._workers.fit.keys() <= flight.barred
            if welcome and (empty or not flight.alone):
                self._again.remove(flight)
                return flight
        return self._waiting.popleft() if self._waiting else None

    def _send(self, flight: Flight[Item], name: str) -> None:
        task = self._function, __version__, self._pickled_job, pickle.dumps(flight.item)
        limit = self._workers.memory_limits.get(name)
        try:
            self._flights.send(flight, name, run_watched, self._job.token, limit, *task)
        except Exception:
            self._workers.refresh(self._in_hand)  # explains a lost scheduler
            raise
