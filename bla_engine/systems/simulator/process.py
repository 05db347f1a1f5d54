"""Run a simulator in a process of its own, so that a crash, a hang or a leak stays there.

The process is a new interpreter, not a fork: solvers with threads, a GPU or a Java engine do not
survive forking. It is kept for later calls, and nothing that it starts outlives the worker.
"""

import atexit
import contextlib
import json
import math
import os
import re
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import psutil

from bla_engine.systems.simulator.calls import Calls, Results, SimulatorError, joined
from bla_engine.systems.simulator.loading import Code
from bla_engine.systems.simulator.messages import (
    EndedError,
    Raised,
    Reply,
    raised_at,
    receive,
    send,
)

# The pipes are moved aside before anything is imported: what a simulator prints goes to stderr.
_PROGRAM = (
    "import json, os, sys; pipes = os.dup(0), os.dup(1); "
    "os.dup2(os.open(os.devnull, os.O_RDONLY), 0); os.dup2(2, 1); "
    "sys.path[:] = json.loads(sys.argv.pop()); "
    "from bla_engine.systems.simulator.child import serve; serve(*pipes)"
)
# Leads the process group, and kills it when the worker's end of its pipe closes, however the
# worker ended. As a process of its own it works while the simulator is stuck.
_GUARD = ("/bin/sh", "-c", "trap '' HUP INT TERM; read line; kill -s KILL 0")
_IMPORT_SECONDS = 300  # allowed on top of `timeout`, for a slow file system
_EXIT_SECONDS = 2  # for the simulator's own clean-up
_PLACE = re.compile(r'File "(.+)", line (\d+)')

_idle: list["_Process"] = []
_running: set["_Process"] = set()
_lock = threading.Lock()


def call_apart(code: Code, calls: Calls, timeout: float | None, one_thread: bool) -> Results:
    """Make the calls in the simulator's process, and raise here what goes wrong there."""
    parts: list[Results] = []
    while len(calls):
        process = _take(code, one_thread)
        try:
            reply = process.ask(calls, timeout)
        except EndedError as ended:
            last_words = ended.args[0]
            status = process.stop()
            timed_out = process.overdue or last_words.startswith("Timeout (")
            if process.used and not timed_out:
                continue  # an earlier point may have damaged it, so only a new process is blamed
            raise _failure(code.name, status, timeout if timed_out else None, last_words) from None
        except BaseException:
            process.stop(patience=0)
            raise
        if _is_spent(reply):
            process.stop()
        else:
            with _lock:
                _idle.append(process)
        if isinstance(reply, Raised):
            raise reply.error()
        parts.append(reply.results)
        done = len(reply.results.signals)
        calls = replace(calls, cycles=calls.cycles[done:], states=calls.states[done:])
    return joined(parts)


def _is_spent(reply: Reply | Raised) -> bool:
    if isinstance(reply, Reply):
        return reply.leaking
    # Out of memory or files, or holding another version of the code: a new process may do better.
    return reply.kind.endswith("MemoryError") or reply.kind in ("OSError", "InputError")


def _take(code: Code, one_thread: bool) -> "_Process":
    """Return an idle process that was started as one would be now, or a new one."""
    folder = os.stat(os.curdir)  # unlike its name, this exists even if it has been deleted
    key = (code.key, one_thread, folder.st_dev, folder.st_ino, dict(os.environ))
    with _lock:
        outdated = [process for process in _idle if process.key != key]
        _idle[:] = [process for process in _idle if process.key == key]
        found = _idle.pop() if _idle else None
    for process in outdated:
        process.stop()
    return found or _Process(key, code, one_thread)


class _Process:
    def __init__(self, key: object, code: Code, one_thread: bool) -> None:
        self.key = key
        self.used = self.overdue = False
        self._greeting = (code, one_thread)
        self._deadline = math.inf
        self._guard = None
        if sys.platform != "win32":
            self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", _PROGRAM, json.dumps(list(map(str, sys.path)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=self._guard.pid if self._guard else None,
        )
        self._stopping = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="bla-simulator", daemon=True)
        self._watcher.start()
        _running.add(self)

    def ask(self, calls: Calls, timeout: float | None) -> Reply | Raised:
        assert self._child.stdin and self._child.stdout
        if timeout:  # the child times each call; this is for a child that cannot even do that
            spare = _EXIT_SECONDS if self.used else _IMPORT_SECONDS
            self._deadline = time.monotonic() + 2 * timeout * len(calls) + spare
        with contextlib.suppress(OSError):  # if it has ended, reading says how
            if not self.used:
                send(self._child.stdin, self._greeting)
            send(self._child.stdin, (calls, timeout))
        reply = receive(self._child.stdout)
        self._deadline, self.used = math.inf, True
        return reply

    def stop(self, patience: float = _EXIT_SECONDS) -> int:
        """End the process and all that it started, and return its exit status."""
        assert self._child.stdin and self._child.stdout
        descendants = self._descendants()
        if not patience:
            self._kill(descendants)
        with contextlib.suppress(OSError):
            self._child.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(patience)
        self._stopping.set()
        self._watcher.join()
        self._kill(descendants)
        self._child.stdout.close()
        if self._guard:
            self._guard.communicate()
        _running.discard(self)
        return self._child.wait()

    def disown(self) -> None:
        """In a fork of the worker, let go of the pipes, which must close when the worker ends."""
        nowhere = os.open(os.devnull, os.O_RDWR)
        for pipe in (self._child.stdin, self._child.stdout, self._guard and self._guard.stdin):
            if pipe and not pipe.closed:
                os.dup2(nowhere, pipe.fileno(), inheritable=False)
        os.close(nowhere)

    def _watch(self) -> None:
        """Unblock `ask` if the child is past its deadline, or has left others holding its pipe."""
        while not self._stopping.wait(0.5):
            self.overdue = time.monotonic() > self._deadline
            if self.overdue or self._child.poll() is not None:
                self._kill(self._descendants())
                return

    def _descendants(self) -> list[psutil.Process]:
        with contextlib.suppress(psutil.Error):
            if self._child.poll() is None:
                return psutil.Process(self._child.pid).children(recursive=True)
        return []

    def _kill(self, descendants: list[psutil.Process]) -> None:
        self._child.kill()
        if self._guard:
            with contextlib.suppress(OSError):
                os.killpg(self._guard.pid, signal.SIGKILL)
        for descendant in descendants:  # some may have left the group
            with contextlib.suppress(psutil.Error):
                descendant.kill()


def _failure(name: str, status: int, timeout: float | None, last_words: str) -> Exception:
    if timeout:
        cause = f"did not return within `timeout` = {timeout:g} s"
    elif status == -9:
        cause = "was killed (SIGKILL), most likely for lack of memory"
    elif status < 0:
        names = {number.value: number.name for number in signal.Signals}
        cause = f"crashed: {signal.strsignal(-status)} ({names.get(-status, -status)})"
    else:
        cause = f"ended its process with exit code {status}"
    error = SimulatorError(f"The simulator {name} {cause}")
    # The main thread comes last, with its innermost call first. Prefer the user's own file.
    places = _PLACE.findall(last_words.rpartition("most recent call first")[2])
    own = [place for place in places if not place[0].startswith((sys.prefix, sys.base_prefix, "<"))]
    return next((raised_at(error, file, int(line)) for file, line in own[:1]), error)


@atexit.register
def stop_idle() -> None:
    """End the processes that wait for calls."""
    with _lock:
        processes, _idle[:] = list(_idle), []
    for process in processes:
        process.stop()


def _disown_all() -> None:
    global _lock
    _lock = threading.Lock()
    for process in _running:
        process.disown()
    _running.clear()
    _idle.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown_all)
