"""How far from the exact G does the automatic step leave randomly drawn linear plants?

    python benchmarks/step_accuracy.py [--first 300000] [--count 300]

The plants are of order four, with damping down to 0.3 % and poles up to 10⁹ times fs, and half
have a dead time. Numbers below 300,000 are for development. Exits with 1 if any misses 0.1 %.
"""

import argparse
import sys

import numpy as np

from bla_engine import Excitation, build_system
from bla_engine.arrays import Complex
from bla_engine.simulation.experiment import Experiment

PLANT = "y = tf([b3, b2, b1, b0], [1, a3, a2, a1, a0], delay(u, tau))"
INPUTS = {
    "band-limited input": ("u = r", "band_limited"),
    "held input, behind the filter": ("u[k] = r[k]", "band_limited"),
    "held input, plain sampling": ("u[k] = r[k]", "zoh"),
}
DESIGN = Excitation(1024, periods=1, settle=8)
SLOWEST_DECAY = 0.003  # per sample, so that the settling periods suffice
S = 2j * np.pi * DESIGN.excited / DESIGN.samples


def draw_poles(rng: np.random.Generator) -> Complex:
    poles = []
    for _ in range(2):
        omega = 10 ** rng.uniform(-1, 0.8)
        damping = max(10 ** rng.uniform(-2.5, 0.5), SLOWEST_DECAY / omega)
        poles += list(np.roots([1, 2 * damping * omega, omega**2]))
    if rng.random() < 0.25:
        poles[2:] = -(10 ** rng.uniform(0, [9, 2]))
    return np.array(poles, complex)


def step_invariant(numerator: Complex, poles: Complex, tau: float) -> Complex:
    """Sum the partial fractions, each behind a hold and a dead time."""
    whole, part = divmod(tau, 1)
    z, total = np.exp(S), np.zeros(len(S), complex)
    for i, pole in enumerate(poles):
        residue = np.polyval(numerator, pole) / np.prod(pole - np.delete(poles, i))
        early = np.exp(pole * (1 - part)) * np.expm1(pole * part)
        total += residue / pole * (np.expm1(pole * (1 - part)) + early / z) / (z - np.exp(pole))
    return total / z**whole


def worst_line(number: int, source: str, hold: str) -> tuple[float, bool]:
    """Return the largest relative error of G, and whether the run warned."""
    rng = np.random.default_rng(number)
    poles, zeros = draw_poles(rng), -(10 ** rng.uniform(-1, 1, rng.integers(4)))
    a, b = np.poly(poles).real, np.atleast_1d(np.poly(zeros))
    b, tau = b * a[-1] / b[-1], 10 ** rng.uniform(-2, 1) * rng.integers(2)
    point = {f"a{i}": a[-1 - i] for i in range(4)} | {"tau": tau}
    point |= {f"b{i}": b[-1 - i] if i < len(b) else 0 for i in range(4)}
    system = build_system(equations=f"{source}; {PLANT}", hold=hold)
    records = Experiment(system, DESIGN).simulate(point, range(1, 2))
    exact = np.polyval(b, S) / np.polyval(a, S) * np.exp(-S * tau)
    exact = step_invariant(b, poles, tau) if hold == "zoh" else exact
    U, Y = (np.fft.rfft(signal[0])[DESIGN.excited] for signal in (records.u, records.y))
    error = np.nan_to_num(np.abs(Y / U / exact - 1), nan=np.inf)
    return float(error.max()), bool(records.caveats or records.diverged.any())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=300_000)
    parser.add_argument("--count", type=int, default=300)
    options = parser.parse_args()
    numbers, missed = range(options.first, options.first + options.count), 0
    print("| Case | Median | Largest | Above 0.1 % | Warned |\n|---|---|---|---|---|")
    for name, keys in INPUTS.items():
        errors, warned = np.array([worst_line(number, *keys) for number in numbers]).T
        silent = 100 * errors[warned == 0]
        missed += (above := int(np.sum(silent > 0.1)))
        sizes = f"{np.median(silent):.2g} % | {silent.max():.2g} %"
        print(f"| {name} | {sizes} | {above} | {warned.sum():.0f} |")
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
