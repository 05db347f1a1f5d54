"""Compare the estimators: error, and honesty of the variances. Prints Markdown tables.

Run with `python benchmarks/methods.py`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from bla_engine.arrays import Complex, Real
from bla_engine.estimators.plan import plan
from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import METHODS, Settings
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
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
    if not settings.periodic:
        return replace(base, kind="gaussian_noise", periods=1, settle=settle)
    if settings.separates_even_distortion:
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
            results.append(to_estimate(accumulator.summary(), settings))
        band = (lines >= judged[0]) & (lines <= judged[1])
        error = np.mean([abs(result.G - truth(lines / N))[band] ** 2 for result in results])
        cells = [f"`{method}`", f"{10 * np.log10(error):.1f}"]
        for name in ("var_noise", "var_total"):
            values = [getattr(result, name) for result in results]
            known = values[0] is not None
            cells.append(f"{np.mean(np.array(values)[:, band]) / error:.2f}" if known else "none")
        cells.append(
            f"{sum(result.caveats != settings.traits.caveats for result in results)}/{SETS}"
        )
        print("| " + " | ".join(cells) + " |")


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


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
