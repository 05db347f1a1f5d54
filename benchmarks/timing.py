"""Timing for the benchmarks that run in one process, as ratios round by round."""

import contextlib
import ctypes
import time
from collections.abc import Callable, Iterator

from sweeps.cluster.settings import WORKER_ENVIRONMENT

# The measure, its ratio (one per round, if it is timed), ≤ or ≥, and the target.
Rows = Iterator[tuple[str, float | list[float], str | None, float | None]]

_MALLOPT_CODES = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3}


def allocate_as_workers_do() -> None:
    """Give this process the workers' glibc settings, which spare large arrays their page faults.

    Both sides of a ratio must have them, or the slower allocation flatters the other side.
    """
    with contextlib.suppress(OSError, AttributeError, TypeError):  # other C libraries ignore them
        for name, code in _MALLOPT_CODES.items():
            ctypes.CDLL(None).mallopt(code, int(WORKER_ENVIRONMENT[name]))


def times(*functions: Callable[[], object], rounds: int = 15) -> list[list[float]]:
    """Return each function's CPU seconds per round. They take turns, so all meet one machine."""
    allocate_as_workers_do()
    seconds: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds):
        for taken, function in zip(seconds, functions, strict=True):
            start = time.process_time()
            function()
            taken.append(time.process_time() - start)
    return seconds


def ratio(
    above: Callable[[], object], below: Callable[[], object], scale: float = 1, rounds: int = 15
) -> list[float]:
    """Return `scale` times the time of `above` over that of `below`, round by round."""
    return [scale * a / b for a, b in zip(*times(above, below, rounds=rounds), strict=True)]
