"""What a worker notes about its own tasks: how long each point takes, and its memory."""

import contextlib
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import psutil

from sweeps.cluster.signals import job_ending
from sweeps.errors import RunError

# A worker is replaced once it has grown by this much, or by half of the room below its limit.
# That is three times a sound worker's whole peak (docs/clusters.md), so caches do not reach it.
LEAK_BYTES = 2**30
# The allocator keeps up to 128 MiB of freed memory (cluster/settings.py), which is no leak.
_LEAST_LEAK_BYTES = 2**28
# A queue signals a job's processes one by one, so the simulator may be ended before the worker.
SIGNAL_SECONDS = 10.0


class JobEnded(BaseException):
    """The queue has ended this worker's job. It is no Exception, so that no point is blamed."""


class LeakError(RunError):
    """The worker has grown too much to start another task. The argument is the growth in bytes."""


@dataclass(frozen=True)
class Activity:
    """A point that is being simulated."""

    point: dict[str, Any]
    seeds: int
    seconds: float


@dataclass(frozen=True)
class Report:
    activities: list[Activity]
    seconds_per_seed: float | None  # the median over the latest points that finished


@dataclass
class _Notes:
    """Of one run. A scheduler's workers outlive it, and the next may be of another system."""

    token: str = ""
    running: dict[int, tuple[Mapping[str, Any], int, float]] = field(default_factory=dict)
    seconds_per_seed: deque[float] = field(default_factory=lambda: deque(maxlen=101))
    settled_bytes: int | None = None  # after the first task, which imports and compiles


_notes = _Notes()


@contextlib.contextmanager
def working_on(point: Mapping[str, Any], seeds: int) -> Iterator[None]:
    """Note that this thread simulates `seeds` realisations of `point`."""
    notes, thread, start = _notes, threading.get_ident(), time.monotonic()
    notes.running[thread] = point, seeds, start
    try:
        yield
        notes.seconds_per_seed.append((time.monotonic() - start) / max(seeds, 1))
    except Exception as error:
        if job_ending.wait(SIGNAL_SECONDS if "SIGTERM" in str(error) else 0):
            raise JobEnded("its job has ended") from None
        raise
    finally:
        notes.running.pop(thread, None)


def report(token: str) -> Report:
    """Tell the launcher of the run with this token what this process is doing for it."""
    notes, now = _notes if _notes.token == token else _Notes(), time.monotonic()
    running, rates = notes.running.copy().values(), notes.seconds_per_seed.copy()
    return Report(
        [Activity(dict(point), seeds, now - start) for point, seeds, start in running],
        statistics.median(rates) if rates else None,
    )


def run_watched(
    token: str, memory_limit: int | None, function: Callable[..., Any], *arguments: Any
) -> Any:
    """Run a task, or raise LeakError. A worker with no `memory_limit` cannot be replaced."""
    global _notes
    if _notes.token != token:
        _notes = _Notes(token)
    notes = _notes
    if memory_limit is not None and notes.settled_bytes is not None:
        growth, room = _resident_bytes() - notes.settled_bytes, memory_limit - notes.settled_bytes
        if growth > max(min(LEAK_BYTES, room / 2), _LEAST_LEAK_BYTES):
            raise LeakError(growth)
    try:
        return function(*arguments)
    finally:
        if notes.settled_bytes is None:
            notes.settled_bytes = _resident_bytes()


def _resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)
