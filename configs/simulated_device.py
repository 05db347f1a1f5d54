"""A stand-in for the bench: plays the CSV references of `bla multisine` and records the response.

    python simulated_device.py FOLDER [saturating|noisy_gain|linear]

Each device sits in the loop u = r − 0.3·y. As on a bench, the recorder starts at some point in the
period, and its channels have noise and an offset.
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

DEVICES = {  # y[t] from u[t-1], u[t-2] and white noise w[t]
    "saturating": lambda u1, u2, w: 2 * math.tanh(u1 / 2) + 0.5 * u2,  # Type I
    "noisy_gain": lambda u1, u2, w: u1 + u2 * (0.75 * w) ** 2,  # Type II
    "linear": lambda u1, u2, w: u1 + 0.5 * u2 + 0.1 * w,  # neither
}
PERIODS = 3


def record(r: np.ndarray, device: Callable[..., float], rng: np.random.Generator) -> np.ndarray:
    """Return the measured u and y."""
    r = np.tile(np.roll(r, rng.integers(len(r))), PERIODS)
    u, y = [0.0, 0.0], []
    for reference, w in zip(r, rng.standard_normal(len(r)), strict=True):
        y.append(device(u[-1], u[-2], w))
        u.append(reference - 0.3 * y[-1])
    return np.array([u[2:], y]) + 0.05 + 0.01 * rng.standard_normal((2, len(r)))


def main(folder: str, name: str = "saturating") -> None:
    rng = np.random.default_rng(0)
    for path in sorted(Path(folder, "references").glob("*.csv")):
        time, r = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        u, y = record(r, DEVICES[name], rng)
        table = np.column_stack([time[1] * np.arange(len(u)), u, y])
        with Path(folder, "recordings", path.name).open("x") as file:
            np.savetxt(file, table, "%.9g", ",", header="time,u,y", comments="")


if __name__ == "__main__":
    main(*sys.argv[1:])
