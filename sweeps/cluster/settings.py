"""What the schedulers and workers that we start are told."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

WORKER_ENVIRONMENT = {
    # One task per core, so a library's own threads would only compete.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    # Otherwise glibc hands each batch's arrays back to the kernel, and faults them in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
}

# Each of Dask's streams keeps its last messages, and with them the tasks' payloads.
CLIENT_CONFIG: dict[str, Any] = {"distributed.admin.low-level-log-length": 32}

_SPARING = CLIENT_CONFIG | {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}

WORKER_CONFIG: dict[str, Any] = _SPARING | {
    "distributed.worker.http.routes": [],
    "distributed.worker.daemon": False,  # a daemon may not use multiprocessing
    # Tasks leave no data on a worker, so there is nothing to spill and a pause would never end.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
}

SCHEDULER_CONFIG: dict[str, Any] = _SPARING | {
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.idle-timeout": None,
}

# Dask always opens an HTTP port, by default on every interface.
HTTP_ADDRESS = "127.0.0.1:0"


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Drop Dask's log, which shows tracebacks for events that we handle and explain.

    A user who has configured Dask's logging keeps it.
    """
    import dask
    import distributed  # noqa: F401 - importing it sets the levels

    loggers = []
    if not (dask.config.get("logging", None) or dask.config.get("distributed.logging", None)):
        names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
        loggers = list(map(logging.getLogger, [*names, "tornado.application", "tornado.general"]))
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
