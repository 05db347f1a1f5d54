"""Unpickling on a worker what all tasks of a run or a fit share."""

import os
import pickle
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=2)
def load_job(pickled: bytes) -> Any:
    """Unpickle a job once per process, and keep a worker's libraries to one thread."""
    job = pickle.loads(pickled)
    if job.launcher_pid != os.getpid():  # a caller's own process keeps its threads
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    return job
