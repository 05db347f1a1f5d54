"""A cluster of batch jobs that follows the work: it grows, replaces ended jobs, and shrinks.

Dask's own `adapt` does not serve here. It replaces neither a job of several workers nor one that
ends before it connects, and it only logs a refused submission.
"""

import contextlib
import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import psutil
from distributed import Client

from bla_engine.errors import InputError, suggestion
from sweeps.cluster.batch import BatchSystem, CommandError
from sweeps.cluster.pool import POOLS, Pool
from sweeps.cluster.profile import Profile
from sweeps.cluster.scheduler import Roster, own_scheduler
from sweeps.cluster.settings import quiet_dask
from sweeps.cluster.tls import one_run_certificate, security_of
from sweeps.errors import RunError
from sweeps.text import counted

# The queue is asked about jobs that have no workers, ever less often while nothing changes.
ASK_SECONDS, _ASK_SECONDS_AT_MOST = 2.0, 60.0
RETRY_SECONDS = 60.0
SURPLUS_SECONDS = 15.0
_DESERTED_SECONDS = 120.0
_FAILED_STARTS = 3
# Long enough for a task that holds the GIL. A node that vanishes is noticed sooner, by TCP.
_SILENCE = "30 minutes"


@contextlib.contextmanager
def queue_cluster(profile: Profile) -> Iterator[Client]:
    system = BatchSystem(profile)
    system.check_commands()
    interface = profile.interface or system.site_default("interface")
    if interface and interface not in (known := psutil.net_if_addrs()):
        hint = suggestion(interface, known) or f" This machine has {', '.join(known)}."
        raise InputError(f"cluster.interface: there is no '{interface}'.{hint}")
    os.makedirs(profile.log_directory, exist_ok=True)
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        # Beside the logs, because the nodes must be able to read the key.
        private = stack.enter_context(
            tempfile.TemporaryDirectory(
                prefix=".run-",
                dir=os.path.abspath(profile.log_directory),
                ignore_cleanup_errors=True,
            )
        )
        tls = profile.tls or one_run_certificate(private)
        roster = Roster()
        client = stack.enter_context(
            own_scheduler(
                roster, private, _SILENCE, security_of(tls), interface=interface, protocol="tls"
            )
        )
        address = client.scheduler.address
        jobs = Jobs(profile, system, roster, lambda name: system.script(address, name, tls))
        POOLS[client] = stack.enter_context(jobs)
        jobs.wait_for_first()
        yield client


@dataclass
class _Job:
    id: str
    state: str = "submitted"
    staffed_at: float | None = None  # when it was last seen to have a worker


class Jobs(Pool):
    def __init__(
        self, profile: Profile, system: BatchSystem, roster: Roster, script: Callable[[str], str]
    ) -> None:
        super().__init__()
        self.demand = 1  # one job at once, so that a refusal comes before any store is made
        self._profile = profile
        self._system = system
        self._roster = roster
        self._script = script
        self._names = map("job{}".format, itertools.count())
        self._jobs: dict[str, _Job] = {}
        self._accepted = threading.Event()
        self._refusal = ""
        self._failed: list[str] = []  # jobs that ended unseen, since a worker last came
        self._held_until = self._asked = self._submitted = self._needed = time.monotonic()

    def wait_for_first(self) -> None:
        while not self._accepted.wait(0.05):
            self.check()

    def describe(self) -> str:
        jobs = list(self._jobs.copy().values())
        if not jobs:
            return f"The queue refuses jobs: {self._refusal}." if self._refusal else ""
        return (
            f"{counted(len(jobs), 'job')} in the queue, named {self._system.name}; "
            f"job {jobs[0].id} is {jobs[0].state}."
        )

    def _tend(self) -> None:
        busy: dict[str, bool] = {}
        for worker, has_task in self._roster.busy().items():
            name = worker.partition("-")[0]
            busy[name] = busy.get(name, False) or has_task
        for name in busy.keys() & self._jobs.keys():
            if self._jobs[name].staffed_at is None:
                self._failed.clear()
            self._jobs[name].staffed_at = time.monotonic()
        self._drop_ended([name for name in self._jobs if name not in busy])

        wanted = -(-min(self.demand, self._profile.capacity) // self._profile.job_cores)
        if wanted >= len(self._jobs):
            self._needed = time.monotonic()
            self._grow(wanted, staffed=bool(busy))
        elif time.monotonic() - self._needed > SURPLUS_SECONDS:
            # Jobs that still wait in the queue go first.
            spare = sorted((n for n in self._jobs if not busy.get(n)), key=busy.__contains__)
            self._cancel(spare[: len(self._jobs) - wanted])

    def _drop_ended(self, empty: list[str]) -> None:
        now = time.monotonic()
        # A job that has just lost its workers is about to end, and should be replaced soon.
        times = [self._jobs[name].staffed_at for name in empty]
        quiet = now - max([self._submitted, *filter(None, times)])
        if not empty or now - self._asked < min(ASK_SECONDS + quiet / 4, _ASK_SECONDS_AT_MOST):
            return
        try:
            states = self._system.states([self._jobs[name].id for name in empty])
        except CommandError:
            states = {self._jobs[name].id: self._jobs[name].state for name in empty}
        self._asked = time.monotonic()
        came = {worker.partition("-")[0] for worker in self._roster.seen.copy()}
        for name in empty:
            job = self._jobs[name]
            if job.id not in states:
                del self._jobs[name]
                if name not in came:
                    self._note_failure(job)
            elif job.staffed_at and now - job.staffed_at > _DESERTED_SECONDS:
                self._cancel([name])
            else:
                job.state = states[job.id]

    def _note_failure(self, job: _Job) -> None:
        self._failed.append(job.id)
        if len(self._failed) >= _FAILED_STARTS:
            self._held_until = time.monotonic() + RETRY_SECONDS
        if len(self._failed) == _FAILED_STARTS and self._jobs:
            self._warnings.put(self._describe_failures())

    def _describe_failures(self) -> str:
        logs = filter(None, map(self._system.last_words, reversed(self._failed)))
        return (
            f"{counted(len(self._failed), 'job')} ended before any of their workers connected. "
            "Check `python`, `prologue` and `interface` in [cluster]. "
        ) + next(logs, f"They left no log in {self._profile.log_directory}.")

    def _grow(self, wanted: int, *, staffed: bool) -> None:
        if len(self._failed) >= _FAILED_STARTS:
            if not self._jobs:
                raise RunError(self._describe_failures())
            wanted = min(wanted, len(self._jobs) + staffed)
        while len(self._jobs) < wanted and time.monotonic() >= self._held_until:
            if self._stop.is_set():
                return
            name = next(self._names)
            try:
                self._jobs[name] = _Job(self._system.submit(self._script(name)))
            except CommandError as error:
                self._note_refusal(str(error))
                return
            self._submitted = time.monotonic()
            self._accepted.set()

    def _note_refusal(self, message: str) -> None:
        if not self._accepted.is_set():
            raise RunError(f"The queue refused the job: {message}. Check [cluster].")
        # The script is known to be good, so this is a limit on jobs or a passing fault.
        if message != self._refusal:
            self._warnings.put(f"The queue refused a further job, and is asked again: {message}.")
        self._refusal = message
        self._held_until = time.monotonic() + RETRY_SECONDS

    def _cancel(self, names: list[str]) -> None:
        # Some may have ended already. Any that survives ends when it finds no scheduler.
        with contextlib.suppress(CommandError):
            self._system.cancel([self._jobs.pop(name).id for name in names])

    def _clear(self) -> None:
        self._cancel(list(self._jobs))
