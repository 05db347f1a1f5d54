"""Peak memory of `bla table`, `query`, `plot` and `report` on a store of 10 GB.

    python benchmarks/big_store.py [--side 100] [--workers N] [--folder PATH]

It runs a sweep of side² Table I rows, measures each command in a process of its own, and deletes
what it wrote. At the full size it needs 15 GB of disk, and exits with 1 if a command passes 1 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

LIMIT = 10**9
CONFIG = """
[system]
name = "nfir"

[sweep]
alpha = {{ start = 0.0, stop = 0.5, num = {side} }}
sigma_w = {{ start = 0.0, stop = 0.9, num = {side} }}
sigma_r = [1.0, 2.0]
seeds = 12
"""
COMMANDS = [
    "table",
    "table --format json --fdr",
    "query --format csv",
    "query --format json --where frequency=:0.1",
    "query --out out.npz",
    "query --out out.mat",
    "query --out out.npz --per-seed --where frequency=:0.05",
    "plot --out out.png",
    "report --out out.html",
]


def bla(arguments: list[str], folder: Path) -> tuple[int, float]:
    """Return the command's peak resident bytes and its CPU seconds."""
    command = [sys.executable, "-m", "sweeps", *arguments]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"bla {' '.join(arguments)} exited with {process.returncode}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit, usage.ru_utime + usage.ru_stime


def measure(folder: Path) -> bool:
    size = sum(path.stat().st_size for path in (folder / "big.zarr").rglob("*") if path.is_file())
    print(f"store: {size / 1e9:.1f} GB")
    print(f"{'bla ...':<56}{'peak MB':>8}{'of store':>10}{'CPU s':>7}{'file MB':>9}")
    peaks = []
    for command in COMMANDS:
        name, *options = command.split()
        peak, seconds = bla([name, "big.zarr", *options], folder)
        peaks.append(peak)
        written = ""
        for path in folder.glob("out.*"):
            written = f"{path.stat().st_size / 1e6:.1f}"
            path.unlink()
        figures = f"{peak / 1e6:>8.0f}{peak / size:>10.1%}{seconds:>7.0f}{written:>9}"
        print(f"{command:<56}{figures}", flush=True)
    return max(peaks) < LIMIT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=100, help="values of alpha and of sigma_w")
    parser.add_argument("--workers", default=str(os.cpu_count()))
    parser.add_argument("--folder", help="where the store is made [default: the temporary folder]")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder = Path(name)
        (folder / "big.toml").write_text(CONFIG.format(side=options.side))
        bla(["run", "big.toml", "--workers", options.workers], folder)
        if not measure(folder):
            sys.exit("A command used over 1 GB.")


if __name__ == "__main__":
    main()
