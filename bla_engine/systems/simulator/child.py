"""What runs in a simulator's own process."""

import contextlib
import faulthandler
import os
import sys
import threading
import time
from typing import IO

import psutil

from bla_engine.systems.simulator.calls import Calls, Results, call_one, joined
from bla_engine.systems.simulator.loading import Code
from bla_engine.systems.simulator.messages import EndedError, Raised, Reply, receive, send

# Growth since the first call at which the process is replaced. A new process costs a fraction of
# a second, so it must not be mere caches that trigger it; and with one process per core, the
# allowance must be small beside a core's share of memory.
MAX_GROWTH = 256 * 2**20
_MAX_NEW_FILES = 128  # half of the smallest usual limit on open files
_SECONDS_BETWEEN_CHECKS = 0.005  # a check takes about 50 µs


def serve(requests_fd: int, replies_fd: int) -> None:
    """Load the simulator and answer calls, until the worker closes the pipe."""
    requests, replies = open(requests_fd, "rb"), open(replies_fd, "wb")  # noqa: SIM115
    faulthandler.enable(replies, all_threads=False)
    if sys.platform == "win32":
        threading.Thread(target=_end_with_parent, daemon=True).start()
    else:
        os.register_at_fork(after_in_child=lambda: _detach(requests_fd, replies_fd))
    if sys.platform == "linux":
        import fcntl

        for pipe in (requests_fd, replies_fd):
            with contextlib.suppress(OSError):  # a batch then passes in one piece
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)
    try:
        code, one_thread = receive(requests)
        if one_thread:
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
        leaks = _Leaks()
        while True:
            calls, timeout = receive(requests)
            try:
                reply: Reply | Raised = _answer(code, calls, timeout, leaks, replies)
            except BaseException as error:  # a user's simulator may raise anything
                reply = Raised.of(error)
            send(replies, reply)
    except (EndedError, BrokenPipeError):
        return


def _answer(
    code: Code, calls: Calls, timeout: float | None, leaks: "_Leaks", replies: IO[bytes]
) -> Reply:
    code.function()  # importing does not count towards the timeout
    results: list[Results] = []
    leaking = False
    while len(results) < len(calls) and not leaking:
        if timeout:
            # This timer needs no GIL, so it also ends compiled code that holds it.
            faulthandler.dump_traceback_later(timeout, exit=True, file=replies)
        try:
            results.append(call_one(code, calls, len(results)))
        finally:
            faulthandler.cancel_dump_traceback_later()
        leaking = leaks.found()
    return Reply(joined(results), leaking)


class _Leaks:
    """Compares this process's memory and open files with what it held after its first call."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._limits: tuple[float, int] | None = None
        self._next_check = 0.0

    def found(self) -> bool:
        if time.monotonic() < self._next_check:
            return False
        self._next_check = time.monotonic() + _SECONDS_BETWEEN_CHECKS
        memory = self._process.memory_info().rss
        files = 0 if sys.platform == "win32" else self._process.num_fds()
        self._limits = self._limits or (memory + MAX_GROWTH, files + _MAX_NEW_FILES)
        return memory > self._limits[0] or files > self._limits[1]


def _detach(*pipes: int) -> None:
    """Keep a process that the simulator forks off the pipes, so that they close with this one."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for pipe in pipes:
        os.dup2(nowhere, pipe, inheritable=False)
    os.close(nowhere)


def _end_with_parent() -> None:
    """Stand in for the process group that Windows lacks."""
    process = psutil.Process()
    if parent := process.parent():
        parent.wait()
    for descendant in process.children(recursive=True):
        descendant.kill()
    os._exit(1)
