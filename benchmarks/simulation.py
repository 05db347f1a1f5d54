"""Time the simulation alone: against the floor, and a Duffing oscillator against `solve_ivp`.

Run `python benchmarks/simulation.py`. Times are process CPU time on one core.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp

from bla_engine.arrays import Complex, Real
from bla_engine.excitation import Excitation
from bla_engine.experiment import Experiment
from bla_engine.systems import build_system

PAPER = {"alpha": 0.3, "sigma_w": 0.75}
OWN = "u[t] = r[t] - alpha*y[t]\ny[t] = 0.5*y[t-1] + {}(u[t-1]) + w[t]"
CASES = {
    "nfir": ({"name": "nfir"}, Excitation()),
    "nfir, odd multisine": ({"name": "nfir"}, Excitation(harmonics="odd", detection_group=4)),
    "nfir, shaped multisine": ({"name": "nfir"}, Excitation(shape=((0, 1), (0.5, 0.1)))),
    "own equations with tanh": ({"equations": OWN.format("tanh")}, Excitation()),
    "own equations with atan": ({"equations": OWN.format("atan")}, Excitation()),
    "own equations with sin": ({"equations": OWN.format("sin")}, Excitation()),
}
DUFFING = {"f0": 0.1, "zeta": 0.1, "c": 0.02, "sigma_w": 0.0}
STEADY = Excitation(periods=1, settle=1, band=(0, 0.2))


def best_time(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def over_the_floor(experiment: Experiment, batch: int) -> float:
    """The floor is 2048 normals, one irfft(1024) and two rfft(2048), in batches of 64."""
    rng, spectra = np.random.default_rng(0), np.ones((64, 513), complex)

    def floor() -> object:
        noise = rng.standard_normal((64, 2048))
        return fft.irfft(spectra), fft.rfft(noise), fft.rfft(noise)

    def simulate() -> object:
        return experiment.simulate(PAPER, range(batch))

    # Taking turns keeps the ratio steady on a busy machine.
    ratios = [best_time(simulate, 3) / batch / (best_time(floor, 2) / 64) for _ in range(25)]
    return float(np.median(ratios))


def against_the_floor() -> None:
    print(f"{'Per realisation, over the floor':34}{'4 seeds':>9}{'16':>7}{'64':>7}")
    for name, (system, excitation) in CASES.items():
        experiment = Experiment(build_system(**system), excitation)
        few, some, many = (over_the_floor(experiment, batch) for batch in (4, 16, 64))
        print(f"{name:34}{few:9.2f}{some:7.2f}{many:7.2f}")


def adaptive(R: Complex, method: str, tolerance: float) -> Real:
    """The second period of y, acquired as the package does."""
    rates, amplitudes, phases = 2 * np.pi * STEADY.excited / 1024, 2 * np.abs(R), np.angle(R)
    omega, zeta, c = 2 * np.pi * DUFFING["f0"], DUFFING["zeta"], DUFFING["c"]

    def slope(t: float, state: Real) -> tuple[float, float]:
        y, v = state
        r = amplitudes @ np.cos(rates * t + phases)
        return v, omega**2 * (r - y - c * y**3) - 2 * zeta * omega * v

    times = 1024 + np.arange(4096) / 4
    y = solve_ivp(slope, (0, 2048), [0, 0], method, times, rtol=tolerance, atol=tolerance).y[0]
    return fft.irfft(fft.rfft(y)[:512], 1024) / 4


def against_solve_ivp() -> None:
    def sweep_point() -> tuple[Complex, Real]:  # a new point each time, so its step is checked
        records = Experiment(build_system("duffing"), STEADY).simulate(DUFFING, range(64))
        return records.R[0], records.y[0]

    R, y = sweep_point()
    exact = adaptive(R, "DOP853", 1e-11)
    error, seconds = np.std(y - exact) / exact.std(), best_time(sweep_point, 5) / 64
    print(f"\nDuffing: {seconds * 1e3:.2f} ms a realisation, relative error {error:.1e}")
    for method in ("RK45", "DOP853", "LSODA"):
        # The rival gets its loosest tolerance that comes within twice our error.
        for tolerance in np.logspace(-4, -10, 13):
            start = time.process_time()
            theirs = np.std(adaptive(R, method, tolerance) - exact) / exact.std()
            spent = time.process_time() - start
            if theirs <= 2 * error:
                break
        print(f"{method:7} {spent * 1e3:5.0f} ms, error {theirs:.1e}: {spent / seconds:.0f} times")


if __name__ == "__main__":
    against_the_floor()
    against_solve_ivp()
