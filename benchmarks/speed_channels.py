"""The measures of benchmarks/speed.py for several channels, in one process on one core."""

import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from speed_engine import realisations
from timing import Rows, ratio

import bla_engine
from bla_engine.excitation.synthesis import multisine

MIRROR = Path(__file__).resolve().parents[2] / "shared" / "measured" / "fsm_100mV_train.npz"

# The paper's loop twice over, with each input leaking into the other output.
TWO_BY_TWO = {
    "equations": """
        u1[t] = r1[t] - alpha*y1[t]
        u2[t] = r2[t] - alpha*y2[t]
        y1[t] = u1[t-1] + u1[t-2]*w_1[t]**2 + 0.2*u2[t-1]
        y2[t] = u2[t-1] + u2[t-2]*w_2[t]**2 + 0.2*u1[t-1]
    """,
    "references": ["r1", "r2"],
    "inputs": ["u1", "u2"],
    "outputs": ["y1", "y2"],
}
POINT = {"alpha": 0.3, "sigma_w_1": 0.75, "sigma_w_2": 0.75}


def channel_rows() -> Rows:
    yield from mirror_rows()
    yield from sweep_rows()
    yield from memory_rows()


def mirror_rows() -> Rows:
    name = "best-linear-approximation / `robust`, the 3×3 mirror"
    try:
        from best_linear_approximation.robust import noisy_input

        record = np.load(MIRROR)
    except (ImportError, FileNotFoundError):
        yield f"{name} (not run: needs Python 3.12 and ../shared/measured)", np.nan, "≥", 3
        return
    lines = np.arange(1, 3840)
    their_u, their_y = (record[key].astype(float) for key in "uy")  # (N, channel, experiment, P)
    u, y = (x.transpose(2, 1, 3, 0).reshape(2, 3, 3, -1).copy() for x in (their_u, their_y))

    def ours() -> bla_engine.Estimate:
        with warnings.catch_warnings(action="ignore", category=bla_engine.BlaWarning):
            return bla_engine.estimate(None, u, y, lines, method="robust", samples=8192)

    def theirs() -> tuple[Any, ...]:
        G = noisy_input(their_u, their_y, 6400.0, lines, show_warnings=False).G
        return G.value, G.noise.var, G.total.var

    mine = ours()
    for a, b in zip((mine.G, mine.var_noise, mine.var_total), theirs(), strict=True):
        np.testing.assert_allclose(a, np.moveaxis(b, 0, -1), rtol=1e-7)
    yield name, ratio(theirs, ours), "≥", 3


def sweep_rows() -> Rows:
    cases = {
        "`auto`": {"method": "auto", "settle": 1},
        "`auto` with per-seed output": {"method": "auto", "settle": 1, "per_seed": True},
        "`robust_lpm`": {"method": "robust_lpm"},
        "`fast_lpm`": {"method": "fast_lpm"},
    }
    for name, setup in cases.items():
        # Each of the 256 realisations is two experiments.
        two, one = realisations(256, TWO_BY_TWO, point=POINT, **setup), realisations(512, **setup)
        yield f"A 2×2 experiment / a realisation of one channel, {name}", ratio(two, one), "≤", 4


def memory_rows() -> Rows:
    def peak(samples: int, method: str) -> int:
        r = multisine(bla_engine.Excitation(samples, levels=(1, 1)), seeds=2)
        u = np.tile(r, 2)
        y, lines = np.tanh(u), np.arange(1, samples // 2)
        tracemalloc.start()
        bla_engine.estimate(r, u, y, lines, method=method)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    for method in ("robust", "fast_lpm"):
        peak(256, method)  # loads the kernels
        growth = peak(2**16, method) / peak(2**13, method)
        yield f"Memory of a 2×2 `{method}` estimate, 8 times the record", growth, "≤", 8.5
