"""A cluster on this machine: one worker process per core, on loopback.

The workers are plain subprocesses. Those of Dask's LocalCluster come from multiprocessing, which
runs the caller's script again in each and so needs a guarded `__main__` in a file.
"""

import contextlib
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

import psutil

from sweeps.cluster.machine import PROCESS_BYTES, usable_cores, usable_memory, workers_that_fit
from sweeps.cluster.pool import POOLS, Pool
from sweeps.cluster.profile import Profile
from sweeps.cluster.settings import WORKER_ENVIRONMENT, quiet_dask
from sweeps.errors import RunError
from sweeps.text import counted, size_text

if TYPE_CHECKING:
    from distributed import Client

    from sweeps.cluster.scheduler import Roster

# The launcher's import path comes first, since it may be what makes this package importable.
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.stdin.readline() or sys.exit()); "
    "from sweeps.cluster.worker import serve; serve(*sys.argv[1:])"
)
_FAILED_STARTS_PER_WORKER = 3


@contextlib.contextmanager
def local_cluster(profile: Profile) -> Iterator["Client"]:
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="bla-", ignore_cleanup_errors=True)
        )
        services = stack.enter_context(contextlib.ExitStack())  # closed after the workers
        # Started first, so that they import Dask while the launcher does.
        pool = stack.enter_context(_Processes(profile, scratch))

        from distributed import Security

        from sweeps.cluster.scheduler import Roster, own_scheduler

        services.enter_context(quiet_dask())
        roster, plain = Roster(), Security(require_encryption=False)
        # However long a task holds the GIL, a local worker is alive until its process ends.
        client = services.enter_context(
            own_scheduler(roster, scratch, None, plain, host="127.0.0.1", protocol="tcp")
        )
        pool.scheduler = client.scheduler.address, roster
        POOLS[client] = pool
        yield client


class _Processes(Pool):
    def __init__(self, profile: Profile, scratch: str) -> None:
        super().__init__()
        self.scheduler: tuple[str, Roster] | None = None
        self._size = profile.capacity
        self._scratch = scratch
        self._names = map("local-{}".format, itertools.count())
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._uninformed: list[subprocess.Popen[bytes]] = []
        self._failed_starts = 0
        self.worker_bytes = (usable_memory() - PROCESS_BYTES) // self._size
        if (profile.workers or usable_cores()) > workers_that_fit():
            self._warnings.put(
                f"The memory here, {size_text(usable_memory())}, is enough for about "
                f"{counted(workers_that_fit(), 'worker')}. This run has {self._size}; "
                "--workers sets the number."
            )

    def _tend(self) -> None:
        for name, process in list(self._processes.items()):
            if self.scheduler and process.poll() is not None:
                _reap(self._processes.pop(name))
                self._count_exit(process.returncode, joined=name in self.scheduler[1].seen)
        while len(self._processes) < self._size and not self._stop.is_set():
            self._start(next(self._names))
        while self.scheduler is None:
            if self._stop.wait(0.01):
                return
        while self._uninformed:
            _tell(self._uninformed.pop(), self.scheduler[0])

    def _count_exit(self, code: int, *, joined: bool) -> None:
        self._failed_starts = 0 if joined else self._failed_starts + 1
        if self._failed_starts >= _FAILED_STARTS_PER_WORKER * (self._size + 1):
            raise RunError(
                f"Worker processes end as they start (exit code {code}). "
                "If memory is short, ask for fewer with --workers."
            )

    def _start(self, name: str) -> None:
        if sys.platform != "win32":
            # Inherited, so that Ctrl-C cannot draw a traceback from a Python that is starting up.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", _PROGRAM, name, self._scratch],
            stdin=subprocess.PIPE,
            bufsize=0,
            env=os.environ | WORKER_ENVIRONMENT,
        )
        self._processes[name] = process
        self._uninformed.append(process)
        _tell(process, json.dumps(list(map(str, sys.path))))

    def _clear(self) -> None:
        # A worker holds nothing that is not on disk, so there is no reason to wait for it.
        for process in self._processes.values():
            with contextlib.suppress(psutil.Error):
                children = psutil.Process(process.pid).children(recursive=True)
                process.kill()
                for child in children:  # a user's simulator may run other programs
                    with contextlib.suppress(psutil.Error):
                        child.kill()
        for process in self._processes.values():
            _reap(process)


def _tell(process: "subprocess.Popen[bytes]", line: str) -> None:
    assert process.stdin is not None
    with contextlib.suppress(OSError, ValueError):  # it has died, and will be replaced
        process.stdin.write(f"{line}\n".encode())


def _reap(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin is not None
    process.kill()
    process.stdin.close()
    process.wait()
