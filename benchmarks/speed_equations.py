"""What each construct of the equations costs, against the same system written out by hand.

python benchmarks/speed_equations.py
"""

import statistics
from functools import partial

import numpy as np
from scipy import signal
from timing import Rows, ratio

from bla_engine import Excitation, build_system
from bla_engine.simulation.experiment import Experiment

B, A = (row.tolist() for row in signal.butter(8, 0.3))
NUMERATOR, DENOMINATOR = (row.tolist() for row in signal.butter(8, 1.0, analog=True))
TAPS = " + ".join(
    f"{b}*u[t-{i}] - {a * (i > 0)}*y[t-{i or 1}]" for i, (b, a) in enumerate(zip(B, A, strict=True))
)
STATES = "\n".join(f"dx{i}/dt = x{i + 1} - {a}*x1" for i, a in enumerate(DENOMINATOR[1:], 1))
PLANT = "dy/dt = v; dv/dt = 0.4*(u - y) - 0.3*v"

# The construct, the same system without it, and whether the two must give the same numbers.
PAIRS = {
    "`filter`, order 8": (f"u = r; y = filter({B}, {A}, u)", f"u[t] = r[t]; y[t] = {TAPS}", True),
    "`tf`, order 8": (
        f"u = r; y = tf({NUMERATOR}, {DENOMINATOR}, u)",
        f"u = r; y = x1; x9 = {NUMERATOR[0]}*u\n{STATES}",
        True,
    ),
    "`u[t-d]`": (
        "u[t] = r[t]; y[t] = 0.5*y[t-1] + u[t-d]; d = 5",
        "u[t] = r[t]; y[t] = 0.5*y[t-1] + u[t-5]",
        True,
    ),
    "`y''` with an initial state": (
        "u = r; y'' + 0.3*y' + 0.4*y = 0.4*u; y(0) = 0",
        f"u = r; {PLANT}",
        True,
    ),
    "`filter` in a digital loop": (
        f"u[k] = filter([0.1, -0.05], [1, -0.9], r[k] - y[k]); {PLANT}",
        f"e[k] = r[k] - y[k]; u[k] = 0.9*u[k-1] + 0.1*e[k] - 0.05*e[k-1]; {PLANT}",
        True,
    ),
    "digital / continuous controller": (
        f"u[k] = r[k] - 0.1*y[k]; {PLANT}",
        f"u = r - 0.1*y; {PLANT}",
        False,
    ),
    "`delay` / Padé of order 2": (
        "u = r; dy/dt = delay(u, 1.3) - y",
        "u = r; dy/dt = u - 9.23*q - y; dp/dt = q; dq/dt = u - 4.62*q - 7.1*p",
        False,
    ),
}


def construct_rows() -> Rows:
    """Time the simulation alone, which is the only part that a construct can slow down."""
    for name, (*texts, same) in PAIRS.items():
        experiments = [Experiment(build_system(equations=t), Excitation(settle=1)) for t in texts]
        runs = [partial(experiment.simulate, {}, range(32)) for experiment in experiments]
        short, by_hand = (run().y for run in runs)
        if same:
            np.testing.assert_allclose(short, by_hand, atol=1e-6)
        yield name, ratio(*runs), "≤", 2


if __name__ == "__main__":
    for measure, ratios, _, _ in construct_rows():
        print(f"| {measure} | {statistics.median(np.atleast_1d(ratios)):.2f} |")
