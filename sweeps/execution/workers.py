"""Keeping watch over the workers: are there any, and can each do this run's work?"""

import asyncio
import concurrent.futures
import contextlib
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client

from sweeps.cluster.pool import POOLS
from sweeps.cluster.worker import memory_limit, restart
from sweeps.errors import RunError
from sweeps.execution.fitness import fault_of
from sweeps.execution.reporter import Reporter
from sweeps.execution.watch import Report, report
from sweeps.text import duration_text, shorten, size_text

# With only unfit workers, a fit one has this long to come.
GRACE_SECONDS = 10.0
# A network file system may show a node an old lease for a while, so a fault is not final.
RECHECK_SECONDS = 5.0
FIRST_NOTE_SECONDS, _NOTE_SECONDS = 15.0, 300.0
PAUSE_SECONDS = 120.0
SILENT_SCHEDULER_SECONDS = 300.0
_GLANCE_SECONDS = 0.1
# A worker on a fixed port may come back under its old address before it is missed.
_RESTART_SECONDS = 30.0

T = TypeVar("T")


@dataclass
class _Candidate:
    """A worker that has not passed its check."""

    probe: "concurrent.futures.Future[str | None] | None" = None
    fault: str | None = None
    next_probe: float = 0.0
    probes: int = 0


class Workers:
    """The client's workers. None gets a task before it is checked, and an unfit one stays idle."""

    def __init__(
        self, client: Client, url: str, token: str, wait: float, reporter: Reporter
    ) -> None:
        self.fit: dict[str, int] = {}  # threads, by address
        self.paused: dict[str, float] = {}  # since when: short of memory, or retiring
        self.memory_limits: dict[str, int | None] = {}  # None where a worker cannot be replaced
        self.changed = time.monotonic()
        self.reporter = reporter
        self._leaving: dict[str, float] = {}  # until when
        self._client = client
        self._pool = POOLS.get(client)
        self._url = url
        self._token = token
        self._wait = wait
        self._candidates: dict[str, _Candidate] = {}
        self._warned: set[str] = set()
        self._any_was_fit = False
        self._unfit_since: float | None = None
        self._empty_since: float | None = None
        self._next_note = 0.0

    def refresh(self, demand: int) -> None:
        """Note who has come and gone, with `demand` tasks in hand. May raise RunError."""
        if self._pool is not None:
            self._pool.demand = demand
            for message in self._pool.check():
                self.reporter.warn(message)
        present, running = self._ask(self._list_workers())
        now = time.monotonic()
        self.paused = {name: self.paused.get(name, now) for name in present.keys() - running}
        # Dask does not end a pause by itself, so such a worker's tasks must go elsewhere.
        stuck = {name for name, since in self.paused.items() if now - since > PAUSE_SECONDS}
        self._leaving = {n: end for n, end in self._leaving.items() if n in present and now < end}
        usable = present.keys() - stuck - self._leaving.keys()
        if usable != self.fit.keys() | self._candidates.keys():
            self.changed = now
        self.fit = {name: count for name, count in self.fit.items() if name in usable}
        self._candidates = {
            name: self._candidates.get(name) or _Candidate() for name in usable - self.fit.keys()
        }
        self._check_candidates(present)
        if self.fit:
            self._any_was_fit, self._empty_since = True, None
        else:
            self._keep_waiting()

    def reject(self, name: str, fault: str) -> None:
        """Stop using a worker that has turned out unfit since it was checked."""
        if self.fit.pop(name, None):
            self._candidates[name] = _Candidate(None, fault, time.monotonic() + RECHECK_SECONDS)

    def dismiss(self, name: str) -> None:
        """Stop using a worker that is about to leave."""
        self.fit.pop(name, None)
        self._leaving[name] = time.monotonic() + _RESTART_SECONDS

    def replace(self, name: str, growth: int) -> None:
        """Have a worker that has leaked `growth` bytes start afresh."""
        if name in self.fit:
            self.dismiss(name)
            self.start(self._run_if_there(name, restart))
            self.warn_once(
                f"A worker's memory grew by {size_text(growth)} between tasks, so it is replaced, "
                "as are others that do. No result is lost; the simulator may have a leak.",
                "leak",
            )

    def ask_for_report(self, name: str) -> "concurrent.futures.Future[Report | None]":
        return self.start(self._run_if_there(name, report, self._token))

    async def _run_if_there(self, name: str, function: Callable[..., T], *args: Any) -> T | None:
        with contextlib.suppress(Exception):
            return (await self._client.run(function, *args, workers=[name]))[name]
        return None

    def crashed(self, name: str) -> bool:
        """Tell whether a worker that is gone died, and was not retired or stopped."""
        if name in self._leaving:
            return False
        if name in self.paused or name in self._candidates:  # it is still there
            return name in self.paused
        for _, event in reversed(self._ask(self._read_events(name))):
            if isinstance(event, dict):
                if event.get("expected") or event.get("action") == "closing-worker":
                    return False
                if event.get("action") == "add-worker":  # before it, another had this address
                    break
        return True

    def start(self, call: Coroutine[Any, Any, T]) -> "concurrent.futures.Future[T]":
        """Run a coroutine in the client's thread."""
        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(call, loop.asyncio_loop)

    def warn_once(self, message: str, subject: str = "") -> None:
        if (subject or message) not in self._warned:
            self._warned.add(subject or message)
            self.reporter.warn(message)

    def _check_candidates(self, threads: dict[str, int]) -> None:
        for name, candidate in self._candidates.items():
            if candidate.probe is None and time.monotonic() >= candidate.next_probe:
                candidate.probe = self.start(self._probe(name))
        if not self.fit:
            probes = [each.probe for each in self._candidates.values() if each.probe]
            concurrent.futures.wait(probes, _GLANCE_SECONDS, concurrent.futures.FIRST_COMPLETED)
        for name, candidate in list(self._candidates.items()):
            if candidate.probe is not None and candidate.probe.done():
                candidate.fault = None if candidate.probe.cancelled() else candidate.probe.result()
                candidate.probe = None
                candidate.probes += 1
                candidate.next_probe = time.monotonic() + RECHECK_SECONDS * candidate.probes
            if candidate.fault == "":
                del self._candidates[name]
                self.fit[name] = threads[name]
            elif candidate.fault and self.fit:
                self.warn_once(f"Worker {name} is not used: {candidate.fault}.", candidate.fault)

    async def _probe(self, name: str) -> str | None:
        """Return the worker's fault, "" if it has none, or None if it does not answer."""
        try:
            if fault := await fault_of(self._client, name, self._url, self._token):
                return fault
            own = self._pool and self._pool.worker_bytes
            self.memory_limits[name] = own or await self._run_if_there(name, memory_limit)
            return ""
        except OSError:
            return None
        except Exception as error:
            return f"its check failed ({shorten(repr(error))})" if self._connected else None

    def _keep_waiting(self) -> None:
        now = time.monotonic()
        faults = {name: each.fault for name, each in self._candidates.items() if each.fault}
        all_unfit = faults and len(faults) == len(self._candidates)
        self._unfit_since = (self._unfit_since or now) if all_unfit else None
        if self._empty_since is None:
            self._empty_since, self._next_note = now, FIRST_NOTE_SECONDS
        waited = now - self._empty_since
        # Once some worker has been fit, the set-up is sound and others may well come.
        hopeless = not self._any_was_fit and now - (self._unfit_since or now) > GRACE_SECONDS
        if faults and (hopeless or waited > self._wait):
            name = next(iter(faults))
            raise RunError(
                f"No worker can do the work. Worker {name}: {faults[name]}. Every worker "
                "needs the launcher's versions of Python and bla-sweeps, and the store at the same "
                "path (a shared file system) or URL."
            )
        if waited > self._wait:
            raise RunError(
                f"No worker has come in {duration_text(waited)}. {self._why_none()} "
                "`wait` in [cluster] sets this limit. Finished work is kept."
            )
        if waited > self._next_note:
            self._next_note += _NOTE_SECONDS
            self.reporter.note(
                f"Waiting for workers, for up to {duration_text(self._wait)}. {self._why_none()}"
            )

    def _why_none(self) -> str:
        for name, candidate in self._candidates.items():
            silent = "it does not answer; the scheduler must be able to connect to its port"
            return f"Worker {name} is not used: {candidate.fault or silent}."
        if self.paused:
            return "All workers are paused for lack of memory: raise their --memory-limit."
        return (self._pool and self._pool.describe()) or (
            "Check that workers are started and can reach the scheduler."
        )

    async def _list_workers(self) -> tuple[dict[str, int], dict[str, int]]:
        scheduler = self._client.scheduler
        running = await scheduler.ncores_running()
        return await scheduler.ncores(), running

    async def _read_events(self, name: str) -> Any:
        return await self._client.scheduler.events(topic=name)

    @property
    def _connected(self) -> bool:
        return bool(self._client.status == "running")

    def _ask(self, call: Coroutine[Any, Any, T]) -> T:
        """Wait for the scheduler's answer, but not for Dask's attempts to reconnect."""
        if self._connected:
            answer = self.start(call)
            # Counted and not timed, so that a launcher that was suspended carries on.
            for _ in range(round(SILENT_SCHEDULER_SECONDS / _GLANCE_SECONDS)):
                concurrent.futures.wait([answer], _GLANCE_SECONDS)
                if answer.done() or not self._connected:
                    break
            if not answer.cancel() and not answer.cancelled() and answer.exception() is None:
                return answer.result()
        else:
            call.close()
        raise RunError(
            "The connection to the scheduler was lost. Finished work is kept: "
            "check the scheduler and repeat the command."
        )
