"""The tasks that are with the workers: sending them, and collecting what becomes of them."""

import pickle
import queue
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from types import NoneType
from typing import Any, Generic, TypeVar

from distributed import Client, Future

from sweeps.execution.workers import Workers

Item = TypeVar("Item")


@dataclass(eq=False)
class Flight(Generic[Item]):
    """A task, with what is known from its attempts so far."""

    item: Item
    attempts: int = 0
    alone: bool = False  # run it alone, so that another crash can be blamed on this task
    barred: set[str] = field(default_factory=set)  # workers that may be why it failed
    worker: str = ""
    started: float = 0.0  # about when the worker began it


class _Call:
    """Calls the function when it is unpickled, so that the scheduler need not import it."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


class Flights(Generic[Item]):
    def __init__(self, client: Client, workers: Workers, label: str) -> None:
        """`label` names the tasks in Dask's logs."""
        self.by_worker: dict[str, list[Flight[Item]]] = {}  # oldest first, and never empty
        self._client = client
        self._workers = workers
        self._label = label
        self._futures: dict[Flight[Item], Future] = {}
        self._landed: queue.SimpleQueue[tuple[Flight[Item], Future, Any]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._futures)

    def send(
        self, flight: Flight[Item], name: str, function: Callable[..., Any], *arguments: Any
    ) -> None:
        call, key = pickle.dumps(_Call(function, arguments)), f"{self._label}-{uuid.uuid4().hex}"
        future = self._client.submit(pickle.loads, call, key=key, workers=[name])
        flight.worker, flight.started = name, time.monotonic()
        self._futures[flight] = future
        self.by_worker.setdefault(name, []).append(flight)
        self._workers.start(self._collect(flight, future))

    def next_landed(self, seconds: float) -> tuple[Flight[Item], Any] | None:
        """Wait for a task to end, and return it with its result or exception."""
        try:
            flight, future, outcome = self._landed.get(timeout=max(seconds, 0))
        except queue.Empty:
            return None
        if self._futures.get(flight) is not future:  # this attempt was recalled
            return None
        self._recall(flight)
        return flight, outcome

    def recall_from(self, name: str) -> list[Flight[Item]]:
        """Take back a worker's tasks."""
        flights = list(self.by_worker[name])
        for flight in flights:
            self._recall(flight)
        return flights

    async def _collect(self, flight: Flight[Item], future: Future) -> None:
        """Runs in the client's thread, so that a result lost with its worker stalls nothing."""
        try:
            await future.exception()
            # Most tasks return None, which need not be fetched.
            is_none = future.status == "finished" and future.type is NoneType
            outcome = None if is_none else await future
        except GeneratorExit:
            raise
        except BaseException as error:  # a task's SystemExit must not stop this thread
            outcome = error
        self._landed.put((flight, future, outcome))

    def _recall(self, flight: Flight[Item]) -> None:
        load, threads = self.by_worker[flight.worker], self._workers.fit.get(flight.worker, 1)
        load.remove(flight)
        if not load:
            del self.by_worker[flight.worker]
        elif len(load) >= threads:  # a task that was queued takes the free thread
            load[threads - 1].started = time.monotonic()
        self._futures.pop(flight).release()
