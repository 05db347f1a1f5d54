"""Timing for the benchmarks that run in one process: ratios, as medians with their range."""

import contextlib
import ctypes
import statistics
import time
from collections.abc import Callable, Iterator, Sequence

from sweeps.cluster.settings import WORKER_ENVIRONMENT

Rows = Iterator[tuple[str, float, str | None, float | None]]  # measure, ratio, ≤ or ≥, target

_MALLOPT_CODES = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3}


class Median(float):
    """The median of several measurements, which is formatted with their range."""

    def __new__(cls, values: Sequence[float]) -> "Median":
        return super().__new__(cls, statistics.median(values))

    def __init__(self, values: Sequence[float]) -> None:
        self.low, self.high = min(values), max(values)

    def __format__(self, spec: str) -> str:
        return f"{float(self):{spec}} ({self.low:{spec}}–{self.high:{spec}})"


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
) -> Median:
    """Return `scale` times the time of `above` over that of `below`, round by round."""
    return Median([scale * a / b for a, b in zip(*times(above, below, rounds=rounds), strict=True)])
