"""What runs in a worker's process, apart from tasks."""

import asyncio
import contextlib
import ctypes
import gc
import os
import signal
import sys
import threading
from typing import TYPE_CHECKING

from sweeps.cluster.machine import usable_memory
from sweeps.cluster.settings import HTTP_ADDRESS, WORKER_CONFIG, quiet_dask
from sweeps.cluster.signals import job_ending

if TYPE_CHECKING:
    from distributed import Worker

_PR_SET_PDEATHSIG = 1


def serve(name: str, scratch: str) -> None:
    """Be a local worker. The launcher writes the scheduler's address to standard input."""
    _die_quietly()
    os.dup2(2, 1)  # standard output is for results, whatever a simulator prints
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    import dask
    from distributed import Security, Worker

    # While the launcher starts its scheduler. A fault is reported when the worker is checked.
    with contextlib.suppress(Exception):
        import sweeps.execution.task  # noqa: F401

    address = sys.stdin.readline().strip()
    if not address:
        return
    threading.Thread(target=_exit_at_end_of, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    async def work() -> None:
        worker = await Worker(
            address,
            name=name,
            nthreads=1,
            host="127.0.0.1",
            dashboard_address=HTTP_ADDRESS,
            local_directory=scratch,
            memory_limit=0,
            security=Security(require_encryption=False),
            death_timeout=120,
        )
        await worker.finished()
        os._exit(0)  # without waiting for a task's thread

    with dask.config.set(WORKER_CONFIG), quiet_dask():
        asyncio.run(work())


def _die_quietly() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    if sys.platform == "linux":
        # Unlike the thread that watches the launcher's pipe, this needs no GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _exit_at_end_of(pipe: int) -> None:
    with contextlib.suppress(OSError):
        os.read(pipe, 1)
    os._exit(1)


def dask_setup(worker: "Worker") -> None:
    """Preloaded in batch jobs: on the queue's SIGTERM, sign off, so that no task is blamed."""

    def sign_off() -> None:
        job_ending.set()
        worker.loop.add_callback(worker.close, executor_wait=False, reason="job-ended")

    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, sign_off)


def memory_limit(dask_worker: "Worker") -> int | None:
    """Return the worker's bytes, or None if no nanny would start it again."""
    if not dask_worker.nanny:
        return None
    return dask_worker.memory_manager.memory_limit or usable_memory()


def restart(dask_worker: "Worker") -> None:
    """Leave in good order. The nanny or the launcher's pool starts a new process."""
    # `close_gracefully` would first have the scheduler drop the worker. A worker that notices
    # this before it begins to close takes its nanny with it.
    dask_worker.loop.add_callback(
        dask_worker.close, nanny=False, executor_wait=False, reason="leaked"
    )


async def find_fault(url: str, token: str) -> str:
    """Say why this worker cannot do the work of the run that holds `token`, or nothing.

    A run with an empty token only reads the store.
    """
    return await asyncio.to_thread(_find_fault, url, token)


def _find_fault(url: str, token: str) -> str:
    try:
        import sweeps.execution.task  # noqa: F401
        from sweeps.store.commit import read_manifest
        from sweeps.store.lease import is_current
        from sweeps.store.storage import open_storage

        storage = open_storage(url)
        if not token:
            read_manifest(storage)
            return ""
        if not is_current(storage, token):
            return f"it does not see this run's store at {url}"
        if storage.folder and not os.access(storage.folder, os.W_OK):
            return f"it may not write to {url}"
    except ImportError as error:
        return f"its installation is incomplete ({error})"
    except Exception as error:
        return f"it cannot read the store ({str(error).rstrip('.')})"
    return ""
