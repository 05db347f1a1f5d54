"""How time, memory, tasks and files grow with a sweep, and what a task costs the scheduler.

    python benchmarks/scale.py

It needs 6 GB of disk in the temporary folder, and exits with 1 if a target is missed.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from sweeps.config.load import load_config
from sweeps.planning.cost import make_plan
from sweeps.results.status import read_status

CONFIG = """
[system]
name = "nfir"
[excitation]
samples = {samples}
[sweep]
alpha = {{ start = 0.1, stop = 0.4, num = {side} }}
sigma_w = {{ start = 0.1, stop = 0.8, num = {side} }}
sigma_r = [1.0, 2.0]
seeds = {seeds}
[output]
per_seed = false
{block}
"""
FOLDER = Path(tempfile.mkdtemp())


@dataclass
class Cost:
    seconds: float
    launcher_cpu: float  # seconds, with the scheduler, which runs inside it
    launcher_bytes: int
    worker_bytes: int
    tasks: int
    files: int


def write(side: int, seeds: int, samples: int = 1024, block: str = "") -> Path:
    path = FOLDER / "sweep.toml"
    path.write_text(CONFIG.format(side=side, seeds=seeds, samples=samples, block=block))
    return path


def run(config: Path) -> Cost:
    store, peaks, cpu = FOLDER / "store", Counter(), 0.0
    command = [sys.executable, "-m", "sweeps", "run", config, "--out", store, "--workers", "2"]
    start = time.perf_counter()
    launcher = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while launcher.poll() is None:
        with contextlib.suppress(psutil.Error):
            cpu = sum(launcher.cpu_times()[:2])
            for process in (launcher, *launcher.children()):
                peaks[process.pid] = max(peaks[process.pid], process.memory_info().rss)
        time.sleep(0.1)
    seconds = time.perf_counter() - start
    status = read_status(store)
    assert launcher.returncode == 0 and status.state == "complete"
    files = sum(path.is_file() for path in store.rglob("*"))
    shutil.rmtree(store)
    own = peaks.pop(launcher.pid)
    return Cost(seconds, cpu, own, max(peaks.values()), status.tasks["done"], files)


def rows() -> Iterator[tuple[str, float, float | None]]:
    """Yield each measure, its value and the most that it may be."""
    run(write(2, 16))  # fills the compile cache
    small, large = (run(write(5, seeds)) for seeds in (2000, 20_000))
    yield "Time, 10⁶ / 10⁵ realisations", large.seconds / small.seconds, 11
    yield "The launcher's peak memory, 10⁶ / 10⁵", large.launcher_bytes / small.launcher_bytes, 1.2
    wide = run(write(100, 4))
    yield "A worker's peak memory, MB", max(large.worker_bytes, wide.worker_bytes) / 1e6, 1000
    yield "20,000 points × 4 seeds: tasks", wide.tasks, 2000
    yield "20,000 points × 4 seeds: files", wide.files, 2000
    yield (
        "20,000 points × 4 seeds: time / that of 10⁵ realisations",
        wide.seconds / small.seconds,
        None,
    )

    huge = write(100, 50_000)
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "sweeps", "plan", huge], check=True, capture_output=True)
    yield "`bla plan` for 10⁹ realisations, seconds", time.perf_counter() - start, 10
    plan = make_plan(load_config(huge))
    task_seconds = plan.core_seconds / plan.tasks
    yield "A task of that sweep, seconds", task_seconds, None

    few, many = (run(write(2, seeds, 64, "block = 1")) for seeds in (50, 550))
    per_task = (many.launcher_cpu - few.launcher_cpu) / (many.tasks - few.tasks)
    yield "CPU time of launcher and scheduler, ms per task", 1e3 * per_task, None
    yield "Their load with 1,000 workers on that sweep", 1000 * per_task / task_seconds, 1


if __name__ == "__main__":
    print("| Measure | Value | At most |\n|---|---|---|")
    missed = False
    try:
        for measure, value, most in rows():
            missed |= most is not None and value > most
            print(f"| {measure} | {value:.3g} | {most or ''} |", flush=True)
    finally:
        shutil.rmtree(FOLDER)
    sys.exit(missed)
