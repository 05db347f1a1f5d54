"""A pool of batch jobs that follows the work: it grows, replaces ended jobs, and shrinks.

Dask's own `adapt` does not serve here. It replaces neither a job of several workers nor one that
ends before it connects, and it only logs a refused submission.
"""

import itertools
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from sweeps.cluster.batch import BatchSystem, CommandError, NoAnswerError
from sweeps.cluster.pool import Pool
from sweeps.cluster.profile import Profile
from sweeps.cluster.scheduler import Roster
from sweeps.errors import RunError
from sweeps.text import counted

# The queue is asked about jobs that have no workers, ever less often while nothing changes.
ASK_SECONDS, _ASK_SECONDS_AT_MOST = 2.0, 60.0
RETRY_SECONDS = 60.0
# The time for a job to show in the listing after its submission got no answer.
CONFIRM_SECONDS = 5.0
SURPLUS_SECONDS = 15.0
_DESERTED_SECONDS = 120.0
_FAILED_STARTS = _UNANSWERED_STARTS = 3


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
        self._listing_fault = ""
        self._unanswered = 0  # submissions that got no answer, and may have made a job
        self._unconfirmed: str | None = None  # the latest of them, until the listing has been read
        self._ids: set[str] = set()  # of every job that this run has known
        self._failed: list[str] = []  # jobs that ended unseen, since a worker last came
        self._held_until = self._asked = self._submitted = self._needed = time.monotonic()

    def wait_for_first(self) -> None:
        while not self._accepted.wait(0.05):
            self._raise_if_given_up()

    def describe(self) -> str:
        jobs = list(self._jobs.copy().values())
        if self._listing_fault:
            return f"The queue's jobs cannot be listed: {self._listing_fault}."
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
            self._listing_fault = ""
        except CommandError as error:
            self._note_listing_fault(str(error))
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

    def _note_listing_fault(self, message: str) -> None:
        # The run goes on: jobs survive a restart of the queue's server, and join without it.
        if not self._listing_fault:
            self._warnings.put(
                f"The queue's jobs cannot be listed: {message}. "
                "Until they can, a job that fails to start goes unnoticed."
            )
        self._listing_fault = message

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
            if self._unconfirmed:
                self._confirm(self._unconfirmed)
            else:
                self._submit(next(self._names))

    def _submit(self, name: str) -> None:
        try:
            self._add(name, self._system.submit(self._script(name)))
        except NoAnswerError as error:
            self._unanswered += 1
            self._unconfirmed = name
            self._note_refusal(str(error), CONFIRM_SECONDS)
        except CommandError as error:
            if not self._accepted.is_set():
                raise RunError(f"The queue refused the job: {error}. Check [cluster].") from None
            # The script is known to be good, so this is a limit on jobs or a passing fault.
            self._note_refusal(str(error), RETRY_SECONDS)

    def _confirm(self, name: str) -> None:
        """Find out whether a submission that got no answer has made a job."""
        try:
            strays = self._system.strays(self._ids)
            self._listing_fault, self._unconfirmed = "", None
        except CommandError as error:
            strays = []
            self._unanswered += 1
            self._note_listing_fault(str(error))
        if strays:
            self._add(name, strays.pop())
            self._cancel_ids(strays)  # from earlier submissions, and listed too late
        elif not self._accepted.is_set() and self._unanswered >= _UNANSWERED_STARTS:
            raise RunError(f"The queue does not answer: {self._refusal}. Try again later.")
        else:
            pause = RETRY_SECONDS if self._accepted.is_set() else CONFIRM_SECONDS
            self._held_until = time.monotonic() + pause

    def _add(self, name: str, id: str) -> None:
        self._jobs[name] = _Job(id)
        self._ids.add(id)
        self._submitted = time.monotonic()
        self._accepted.set()

    def _note_refusal(self, message: str, pause: float) -> None:
        if message != self._refusal:
            self._warnings.put(
                f"A submission failed: {message}. It is repeated unless the job has arrived."
            )
        self._refusal = message
        self._held_until = time.monotonic() + pause

    def _cancel(self, names: list[str]) -> None:
        self._cancel_ids([self._jobs.pop(name).id for name in names])

    def _cancel_ids(self, ids: list[str]) -> None:
        try:
            self._system.cancel(ids)
        except CommandError as error:
            self._warn_of_leftovers(error)

    def _clear(self) -> None:
        self._cancel(list(self._jobs))
        if self._unanswered:
            try:
                self._cancel_ids(self._system.strays(self._ids))
            except CommandError as error:
                self._warn_of_leftovers(error)

    def _warn_of_leftovers(self, error: CommandError) -> None:
        self._warnings.put(
            f"Jobs named {self._system.name} may be left in the queue: {error}. "
            "Cancel them, or each ends by itself soon after it finds no scheduler."
        )
