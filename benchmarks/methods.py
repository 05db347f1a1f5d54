"""Compare the estimators: error, honesty of the variances, and time. Prints Markdown tables.

Run with `python benchmarks/methods.py`; it takes about a minute on one core.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.finish import finish
from bla_engine.estimators.plan import plan
from bla_engine.estimators.settings import METHODS, Settings
from bla_engine.excitation import Excitation
from bla_engine.experiment import Experiment
from bla_engine.systems import build_system, nfir

N, SIZE, SETS = 1024, 8, 24  # each estimate is made from SIZE realisations, SETS times
NFIR = {"alpha": 0.3, "sigma_w": 0.75}
PEAK, PEAK_WIDTH = 100.3, 3.0  # in lines
RADIUS = np.exp(-np.pi * PEAK_WIDTH / N)
RESONANCE = {
    "a1": 2 * RADIUS * np.cos(2 * np.pi * PEAK / N),
    "a2": RADIUS**2,
    "b": 1 - RADIUS,
}
RESONATOR = "u[t] = r[t]\ny[t] = a1*y[t-1] - a2*y[t-2] + b*(u[t-1] + w[t])"


def excitation_for(settings: Settings, base: Excitation, settle: int) -> Excitation:
    """The same spectrum and the same measured time, in the form that the method needs."""
    if settings.method == "spectral":
        return replace(base, kind="gaussian_noise", periods=1, settle=settle)
    if settings.method == "fast":
        base = replace(base, detection_group=4)
    return replace(base, settle=settle * settings.steady_state)


def resonance(frequency: Real) -> Complex:
    delay = np.exp(-2j * np.pi * frequency)
    return RESONANCE["b"] * delay / (1 - RESONANCE["a1"] * delay + RESONANCE["a2"] * delay**2)


def accuracy(
    title: str,
    system: dict[str, str],
    parameters: dict[str, float],
    truth: Callable[[Real], Complex],
    base: Excitation,
    judged: tuple[int, int],
) -> None:
    """Print each method's mean square error over the `judged` lines, and what it reported."""
    print(f"\n{title}\n\n| Method | Error, dB | `var_noise`/error | `var_total`/error | Warned |")
    print("|---|---|---|---|---|")
    for method in METHODS:
        settings = Settings(method)
        excitation = excitation_for(settings, base, settle=2)
        experiment, lines = Experiment(build_system(**system), excitation), excitation.excited
        size = SIZE * 2 // excitation.periods
        results = []
        for first in range(0, size * SETS, size):
            records = experiment.simulate(parameters, range(first, first + size))
            accumulator = plan(settings, N, excitation.periods, lines).accumulator()
            accumulator.add(records.R, records.u, records.y, first)
            results.append(finish(accumulator.summary(), settings))
        band = (lines >= judged[0]) & (lines <= judged[1])
        error = np.mean([abs(result.G - truth(lines / N))[band] ** 2 for result in results])
        cells = [f"`{method}`", f"{10 * np.log10(error):.1f}"]
        for name in ("var_noise", "var_total"):
            values = [getattr(result, name) for result in results]
            known = values[0] is not None
            cells.append(f"{np.mean(np.array(values)[:, band]) / error:.2f}" if known else "none")
        cells.append(f"{sum(bool(result.caveats) for result in results)}/{SETS}")
        print("| " + " | ".join(cells) + " |")


def floor() -> float:
    """Seconds for one realisation's unavoidable work: its noise and its three transforms."""
    generator, spectra = np.random.default_rng(0), np.ones((64, N // 2 + 1), complex)
    start = time.thread_time()
    noise = generator.standard_normal((64, 2 * N))
    scipy.fft.irfft(spectra), scipy.fft.rfft(noise), scipy.fft.rfft(noise)
    return (time.thread_time() - start) / 64


def cost(settings: Settings, excitation: Excitation, seeds: int, keep: bool = False) -> float:
    """Time a realisation over the floor: the median of rounds that measure both in turn."""
    records = Experiment(build_system("nfir"), excitation).simulate(NFIR, range(seeds))
    estimator = plan(settings, excitation.samples, excitation.periods, excitation.excited)
    accumulator, ratios = estimator.accumulator(), []
    for _ in range(25):
        start = time.thread_time()
        accumulator.add(records.R, records.u, records.y, 0, keep)
        ratios.append((time.thread_time() - start) / seeds / floor())
    return float(np.median(ratios))


def speed() -> None:
    paper, default = Excitation(samples=N, periods=2), Settings()
    cases = {
        "`fast_lpm`": cost(default, paper, 64),
        "`fast_lpm`, with per-seed output": cost(default, paper, 64, keep=True),
        "`fast_lpm`, odd multisine": cost(default, replace(paper, harmonics="odd"), 64),
        "`fast_lpm`, shaped multisine": cost(
            default, replace(paper, shape=((0, 1), (0.5, 0.1))), 64
        ),
        "`fast_lpm`, N = 16384": cost(default, replace(paper, samples=16384), 8),
        "`fast_lpm`, periodic noise": cost(default, replace(paper, kind="periodic_noise"), 8),
        "`fast_lpm`, one period": cost(default, replace(paper, periods=1), 4),
    }
    for settings in map(Settings, METHODS[1:]):
        seeds = 2 if settings.rational or settings.method == "spectral" else 64
        cases[f"`{settings.method}`"] = cost(settings, excitation_for(settings, paper, 1), seeds)
    print("\nTime a realisation\n\n| Case | Times the floor |\n|---|---|")
    for case, ratio in cases.items():
        print(f"| {case} | {ratio:.{1 if ratio < 10 else 0}f} |")
    print(f"\nThe floor is {np.median([floor() for _ in range(25)]) * 1e6:.0f} µs.")


def main() -> None:
    accuracy(
        "The paper's loop, all lines",
        {"name": "nfir"},
        NFIR,
        lambda frequency: nfir.bla(frequency, NFIR["sigma_w"]),
        Excitation(samples=N),
        (1, N // 2),
    )
    narrow, peak = Excitation(samples=N, lines=tuple(range(50, 151))), (95, 105)
    for title, noise in [
        ("A sharp resonance, measurement noise", {"sigma_w": 0.0, "sigma_ny": 1e-3}),
        ("A sharp resonance, noise through the plant", {"sigma_w": 0.02, "sigma_ny": 1e-4}),
    ]:
        accuracy(title, {"equations": RESONATOR}, RESONANCE | noise, resonance, narrow, peak)
    speed()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
