"""Kill a sweep at random moments, resume it each time, and compare it with a clean run.

    python benchmarks/soak.py [--kills 50] [--seed 0] [--lean] [--adaptive]

Each round makes a store and then grows it. Exits with 1 at the first result that differs.
"""

import argparse
import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

import sweeps
from sweeps.results.status import read_status
from sweeps.store.commit import MANIFEST

CONFIG = """
[system]
name = "nfir"
[sweep]
alpha = {alpha}
sigma_w = {{ start = 0.1, stop = 0.8, num = 8 }}
sigma_r = [1.0, 2.0]
seeds = {seeds}
[output]
block = 64
per_seed = true
sums = {sums}
"""
STEPS = ({"alpha": [0.1, 0.3], "seeds": 100}, {"alpha": [0.3, 0.2, 0.1, 0.0], "seeds": 150})
SCHEDULE = {"seeds": "{ start = 32, max = 150, detectable = 0.2 }"}
BLOWS = ("Ctrl-C", "SIGTERM launcher", "SIGKILL launcher", "SIGKILL all", "SIGKILL a worker")
STOPPED = [0, 1, -signal.SIGINT, -signal.SIGTERM, -signal.SIGKILL]  # exit codes after a blow
PATIENCE = 300  # seconds


def start(config: Path, store: Path, workers: int) -> psutil.Popen:
    return psutil.Popen(
        [sys.executable, "-m", "sweeps", "run", config, "--out", store, "--workers", str(workers)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def finish(run: psutil.Popen, codes: list[int]) -> int:
    _, errors = run.communicate(timeout=PATIENCE)
    if run.returncode not in codes or "Traceback" in errors:
        sys.exit(f"A run exited with {run.returncode}:\n{errors}")
    return run.returncode


def changed_at(path: Path) -> int | None:
    with contextlib.suppress(FileNotFoundError):  # a run may delete it at any moment
        return path.stat().st_mtime_ns
    return None


def wait_for_moment(run: psutil.Popen, store: Path, rng: random.Random) -> None:
    """Time alone would seldom hit the short stages, so half the moments follow a write."""
    if rng.random() < 0.5:
        time.sleep(rng.uniform(0.2, 5))
        return
    path = rng.choice([store / MANIFEST, store / "G" / "c"])
    before = changed_at(path)
    while run.poll() is None and changed_at(path) in (before, None):
        time.sleep(0.001)
    time.sleep(rng.uniform(0, 0.05))


def strike(run: psutil.Popen, blow: str, rng: random.Random) -> bool:
    """Return whether there was anything to hit."""
    with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
        if blow == "SIGKILL a worker":
            workers = run.children()
            return bool(workers) and rng.choice(workers).kill() is None
        if blow.endswith("launcher"):
            run.send_signal(getattr(signal, blow.split()[0]))
        else:
            os.killpg(run.pid, signal.SIGINT if blow == "Ctrl-C" else signal.SIGKILL)
        return True
    return False


def stage(store: Path) -> str:
    if not (store / MANIFEST).exists():
        return "starting"
    status = read_status(store)
    done, total = status.realisations["done"], status.realisations["total"]
    if status.state == "complete":
        return "starting or ending"
    return "aggregating" if done == total else "creating, growing or computing"


def compare(store: Path, clean: Path) -> None:
    assert np.isfinite(sweeps.open_results(clean).G).all()
    for per_seed in (False, True):
        found, expected = (sweeps.open_results(s, per_seed=per_seed) for s in (store, clean))
        for name in ("G", "var_noise", "var_total"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-12)
    found, expected = (
        [(row["type_i"], row["type_ii"], row["seeds"]) for row in sweeps.decision_table(s)]
        for s in (store, clean)
    )
    assert found == expected
    assert not read_status(store, verify=True).damaged


def soak(folder: Path, kills: int, rng: random.Random, changes: dict) -> None:
    configs = [folder / f"step{i}.toml" for i in range(len(STEPS))]
    for config, step in zip(configs, STEPS, strict=True):
        config.write_text(CONFIG.format(**step | changes))
    finish(start(configs[-1], folder / "clean", 1), [0])
    blows, stages, rounds = Counter(), Counter(), 0
    while blows.total() < kills:
        store = folder / f"round{rounds}"
        for config in configs:
            code = 1
            while code:
                run = start(config, store, rng.choice([1, 2]))
                blow, hit = rng.choice(BLOWS), False
                if blows.total() < kills:
                    wait_for_moment(run, store, rng)
                    hit = run.poll() is None and strike(run, blow, rng)
                survives = not hit or blow == "SIGKILL a worker"
                code = finish(run, [0] if survives else STOPPED)
                blows[blow] += hit
                if code:
                    stages[stage(store)] += 1
        compare(store, folder / "clean")
        rounds += 1
        print(f"round {rounds} equals the clean run; {blows.total()} kills so far", flush=True)
    print(json.dumps({"kills": blows, "launcher stopped while": stages}, indent=2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lean", action="store_true", help="with sums = false")
    parser.add_argument("--adaptive", action="store_true", help="with seeds where they are needed")
    options = parser.parse_args()
    changes = {"sums": "false" if options.lean else "true"} | (SCHEDULE if options.adaptive else {})
    with tempfile.TemporaryDirectory() as name:
        soak(Path(name), options.kills, random.Random(options.seed), changes)
