"""The measures of benchmarks/speed.py that time whole commands, start-up included."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import plain_script
from speed_engine import Rows, floor, records
from xarray import Dataset

import bla_engine
import sweeps

HERE = Path(__file__).parent
PAPER = HERE.parent / "configs" / "paper.toml"
BLA = Path(sys.executable).with_name("bla")
# The machine's speed wanders, so each ratio is of neighbours in time, and is taken this often.
ROUNDS = 3

EMPTY_CLUSTER = """
import dask, numba, numpy, pydantic, rich, scipy, typer, xarray, zarr
from distributed import Client
from distributed import LocalCluster
with LocalCluster(
    n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
) as cluster, Client(cluster):
    pass
"""


def call(*command: object) -> float:
    """Run a command; return its wall time."""
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def sweep(realisations: int, *, per_seed: bool = False, workers: int = 2) -> tuple[float, Dataset]:
    """Run the paper's sweep with more seeds; return the wall time and the results."""
    text = PAPER.read_text().replace("seeds = 100", f"seeds = {realisations // 4}")
    with tempfile.TemporaryDirectory(dir=".") as folder:
        config, store = Path(folder, "sweep.toml"), Path(folder, "store")
        config.write_text(text.replace("per_seed = true", f"per_seed = {str(per_seed).lower()}"))
        seconds = call(BLA, "run", config, "--out", store, "--workers", workers)
        return seconds, sweeps.open_results(store).sel(alpha=0.3)


def run_rows() -> Rows:
    sweep(400)  # fills the compile cache
    rounds = [(sweep(200_000, workers=1), floor(), sweep(200_000), floor()) for _ in range(ROUNDS)]
    assert all(alone.equals(results) for (_, alone), _, (_, results), _ in rounds)
    costs = [2 * two / 200_000 / np.mean([before, after]) for _, before, (two, _), after in rounds]
    yield "`bla run`, 200,000, core-seconds / floor", costs, "≤", 3.5
    gains = [one / two for (one, _), _, (two, _), _ in rounds]
    yield "One worker / two, 200,000", gains, "≥", 1.8
    pairs = [(sweep(50_000, per_seed=True), sweep(50_000)) for _ in range(ROUNDS)]
    assert all(np.allclose(a.G, b.G, rtol=1e-12, atol=0) for (_, a), (_, b) in pairs)
    slower = [kept / dropped for (kept, _), (dropped, _) in pairs]
    yield "Per-seed output / none, 50,000", slower, "≤", 1.3


def script_rows(count: int = 60_000, rounds: int = 3) -> Rows:
    r, u, y = (signal[0] for signal in records(1))
    hy, hu, var_noise, var_total = plain_script.fast_lpm(r, u, y)
    ours = bla_engine.estimate(r, u, y, lines=plain_script.LINES)
    for a, b in ((hy / hu, ours.G), (var_noise, ours.var_noise), (var_total, ours.var_total)):
        np.testing.assert_allclose(a, b, rtol=1e-9)

    ratios = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            saved = Path(folder, "G.npy")
            theirs = call(sys.executable, HERE / "plain_script.py", count // 4, saved)
            G = np.load(saved)
        mine, results = sweep(count)
        # Their random numbers differ, so the two means differ by twice the variance.
        distance = (abs(results.G - G) ** 2 / (2 * results.var_total)).sel(sigma_w=0.75).mean()
        assert 0.7 < distance < 1.4, distance
        ratios.append(theirs / mine)
    yield f"numpy script under xyzpy / `bla run`, {count:,}", ratios, "≥", 25


def start_up_rows() -> Rows:
    sweep(400)  # fills the compile cache
    python = sys.executable
    paper = [
        sweep(400, per_seed=True)[0] / call(python, "-c", EMPTY_CLUSTER) for _ in range(ROUNDS)
    ]
    yield "The paper's sweep / imports and an empty cluster", paper, "≤", 2
    helps = [call(BLA, "--help") / call(python, "-c", "import typer") for _ in range(3 * ROUNDS)]
    yield "`bla --help` / `import typer`", helps, "≤", 3
