"""The measures of benchmarks/speed.py for sweeps over many points."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from speed_commands import BLA, call
from speed_engine import Rows, floor

import sweeps
from sweeps.results.status import read_status

CONFIG = """
[system]
name = "nfir"
[excitation]
samples = {samples}
[sweep]
alpha = {{ start = {alpha[0]}, stop = {alpha[1]}, num = {shape[0]} }}
sigma_w = {{ start = {sigma_w[0]}, stop = {sigma_w[1]}, num = {shape[1]} }}
sigma_r = [1.0, 2.0]
seeds = {seeds}
[output]
per_seed = false
sums = {sums}
"""
STABLE = {"alpha": (0.1, 0.4), "sigma_w": (0.1, 0.8), "samples": 1024}
# The launcher does the same for a point whatever its status, and these cost the workers nothing.
UNSTABLE = {"alpha": (0.6, 0.9), "sigma_w": (3.0, 4.0), "samples": 16}


def command(
    folder: str, shape: tuple[int, int], seeds: object, *, sums: bool, region: dict = STABLE
) -> list[object]:
    """Write the config of a map of `shape` rows at two levels; return the command that runs it."""
    config = Path(folder, "map.toml")
    config.write_text(CONFIG.format(shape=shape, seeds=seeds, sums=str(sums).lower(), **region))
    return [BLA, "run", config, "--out", Path(folder, "store"), "--workers", 2]


def run_map(shape: tuple[int, int], seeds: int, *, sums: bool) -> tuple[float, float]:
    """Return the wall time, and the store's bytes per point."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        seconds = call(*command(folder, shape, seeds, sums=sums))
        points = read_status(Path(folder, "store")).points
        assert points and points["ok"] == 2 * np.prod(shape), points
        size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
        return seconds, size / points["ok"]


def map_rows(rounds: int = 5, scale: int = 1) -> Rows:
    """About 200,000 realisations each, or that over `scale`."""
    run_map((2, 2), 16, sums=False)  # fills the compile cache
    costs, wide, wider = [], [], []
    for _ in range(rounds):
        before = floor()
        few, _ = run_map((5, 5), 4000 // scale, sums=True)
        costs.append(2 * few / (200_000 / scale) / np.mean([before, floor()]))
        wide.append(run_map((25, 40 // scale), 100, sums=False)[0] / few)
        seconds, size = run_map((78, 80 // scale), 16, sums=False)
        wider.append(seconds / few)
    yield "50 points × 4,000 seeds, core-seconds / floor", costs, "≤", 2.8
    yield "2,000 × 100 with `sums = false` / 50 × 4,000", wide, "≤", 1.4
    yield "12,480 × 16 with `sums = false` / 50 × 4,000", wider, "≤", 2.5
    yield "Its store, kB per point", size / 1000, "≤", 40


def launcher_peak(rows: tuple[int, int]) -> int:
    """Return the most resident bytes of the launcher, with the scheduler that runs inside it."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MALLOC_")}
    with tempfile.TemporaryDirectory(dir=".") as folder:
        arguments = map(str, command(folder, rows, 4, sums=False, region=UNSTABLE))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        launcher, peak = psutil.Popen(list(arguments), env=environment, **quiet), 0
        while launcher.poll() is None:
            peak = max(peak, launcher.memory_info().rss)
            time.sleep(0.05)
        assert launcher.returncode == 0
    return peak


def memory_rows(scale: int = 1) -> Rows:
    small, large = (launcher_peak((1000 // scale, side)) for side in (50, 500))
    yield "The launcher's peak memory, 10⁶ / 10⁵ points", large / small, "≤", 1.2


def saving_rows(side: int = 6, most: int = 4096, detectable: float = 0.15) -> Rows:
    """Compare adaptive seeds with the least fixed count that leaves no more rows unsettled.

    Fixed counts are tried in steps of √2.
    """

    def unsettled(store: Path) -> int:
        return sum(
            any(
                row[name] == "undecided"
                or (row[name] == "no" and row["evidence"][name]["detectable"] > detectable)
                for name in ("type_i", "type_ii")
            )
            for row in sweeps.decision_table(store)
        )

    with tempfile.TemporaryDirectory(dir=".") as one, tempfile.TemporaryDirectory(dir=".") as other:
        schedule = f"{{ start = 32, max = {most}, detectable = {detectable} }}"
        call(*command(one, (side, side), schedule, sums=True))
        adaptive = int(sweeps.open_results(Path(one, "store")).seeds.sum())
        left = unsettled(Path(one, "store"))
        for seeds in np.geomspace(32, most, round(2 * np.log2(most / 32)) + 1).round():
            call(*command(other, (side, side), int(seeds), sums=True))  # grows the store
            if unsettled(Path(other, "store")) <= left:
                break
    measure = (
        f"Realisations of {side**2} rows at {detectable:.0%}, {left} unsettled: "
        f"{seeds:,.0f} seeds each / adaptive"
    )
    yield measure, 2 * side**2 * seeds / adaptive, None, None
