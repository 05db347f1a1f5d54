"""A simulator that tests can watch, hold and crash through files in $DEVICE_CONTROL."""

import ctypes
import multiprocessing
import os
import signal
import time
from pathlib import Path

import numpy as np
import psutil

LEAKED = []


def leak(version, job, item):
    """A task that leaves 100 MiB behind in its worker."""
    LEAKED.append(np.ones(100 * 2**20, np.uint8))
    return os.getpid()


def simulate(r, parameters, rng):
    control, gain = Path(os.environ["DEVICE_CONTROL"]), f"{parameters['gain']:g}"
    worker = os.getppid()  # a simulator runs in a child of its worker
    (control / f"call-{gain}-{worker}").touch()
    if (control / f"segfault-{gain}").exists():
        ctypes.string_at(0)
    if (control / f"kill-worker-{gain}").exists():
        assert "sweeps.cluster.worker" in " ".join(psutil.Process(worker).cmdline())
        os.kill(worker, signal.SIGKILL)
        signal.pause()
    if (control / f"freeze-{gain}").exists():
        seconds = int((control / f"freeze-{gain}").read_text())
        (control / f"freeze-{gain}").unlink()
        ctypes.PyDLL(None).sleep(seconds)  # keeps the GIL
    if (control / "use-multiprocessing").exists():
        helper = multiprocessing.get_context("fork").Process(target=os.getpid)
        helper.start()
        helper.join()
    while (control / f"hold-{gain}").exists():
        time.sleep(0.02)
    return r, parameters["gain"] * np.tanh(r) + 0.1 * rng.normal(size=len(r))
