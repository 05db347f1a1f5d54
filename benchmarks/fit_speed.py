"""The process time of a second-order fit at 511 lines, against scikit-rf's vector fitting.

The last two rows show where the time goes: the search for the poles without any checks or standard
deviations, and the whole fit on so few lines that only the cost of calling numpy is left.

python benchmarks/fit_speed.py
"""

import statistics
import time
from collections.abc import Callable

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting
from threadpoolctl import threadpool_limits

from bla_engine import fit
from bla_engine.fitting.api import TOLERANCE
from bla_engine.fitting.lines import check_lines
from bla_engine.fitting.search import first_fit
from bla_engine.fitting.solver import FINE, refine

FREQUENCY = np.arange(1, 512) * 1000.0 / 1024
SYSTEMS, REPEATS = 30, 10


def seconds(call: Callable[[], object]) -> float:
    call()
    start = time.process_time()
    for _ in range(REPEATS):
        call()
    return (time.process_time() - start) / REPEATS


def time_one_system(rng: np.random.Generator) -> dict[str, float]:
    """Time all on a random resonance, with noise 60 to 30 dB below its peak."""
    relative, damping = FREQUENCY / rng.uniform(30, 400), 10 ** rng.uniform(-2, -0.7)
    G = 1 / (1 - relative**2 + 2j * damping * relative)
    std = np.abs(G).max() * 10 ** rng.uniform(-3, -1.5)
    G += rng.normal(scale=std / 2**0.5, size=(len(G), 2)) @ [1, 1j]
    network = skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCY, unit="hz"), s=G)

    def poles_alone() -> None:
        lines = check_lines(FREQUENCY, G, std**2, None, TOLERANCE)
        refine(first_fit(lines, 2, 2, 0.0), FINE)

    calls: dict[str, Callable[[], object]] = {
        "scikit-rf": lambda: VectorFitting(network).vector_fit(n_poles_real=0, n_poles_cmplx=1),
        "bla_engine.fit": lambda: fit(FREQUENCY, G, std**2, order=2),
        "its poles alone": poles_alone,
        "at 32 lines": lambda: fit(FREQUENCY[::16], G[::16], std**2, order=2),
    }
    return {name: seconds(call) for name, call in calls.items()}


def main() -> None:
    rng = np.random.default_rng(0)
    with threadpool_limits(1):
        rows = [time_one_system(rng) for _ in range(SYSTEMS)]
    for name in rows[0]:
        taken = statistics.median(row[name] for row in rows)
        share = statistics.median(row[name] / row["scikit-rf"] for row in rows)
        print(f"{name:<18}{1e3 * taken:6.2f} ms{share:7.2f} of scikit-rf's time")


if __name__ == "__main__":
    main()
