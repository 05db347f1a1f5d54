"""The measures of benchmarks/speed.py that run in one process, on one core."""

import time
import timeit
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.fft
from scipy.integrate import solve_ivp

import bla_engine
from bla_engine.arrays import Complex, Real
from bla_engine.estimators.summary import Summary
from bla_engine.simulation.engine import Engine, PointSums
from sweeps.config.load import load_config
from sweeps.config.points import Point

PAPER = {"alpha": 0.3, "sigma_w": 0.75}
RNG, SPECTRUM = np.random.default_rng(0), np.ones((64, 513), complex)

Rows = Iterator[tuple[str, float, str | None, float | None]]  # measure, ratio, ≤ or ≥, target


def least_times(*functions: Callable[[], object], rounds: int = 15) -> list[float]:
    """Time the functions in turn, so that all meet the same machine; keep each one's best."""
    best = [np.inf] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def floor_batch() -> None:
    """The unavoidable work of 64 realisations."""
    noise = RNG.standard_normal((64, 2048))
    scipy.fft.irfft(SPECTRUM, 1024)
    scipy.fft.rfft(noise)
    scipy.fft.rfft(noise)


def floor() -> float:
    """Seconds a realisation: a mean, like the time of a whole run that it is compared with."""
    return timeit.timeit(floor_batch, number=400) / 400 / 64


def engine_for(system: dict, sweep: dict, **tables: dict) -> tuple[Engine, Point]:
    config = load_config({"system": system, "sweep": sweep, **tables})
    engine = Engine(config.system, config.excitation, config.settings, config.root_seed)
    return engine, config.request.point(0)


def realisations(
    count: int, system: dict | None = None, method: str | None = None, **excitation: Any
) -> Callable[[], Summary]:
    """Return a function that simulates, estimates and sums `count` realisations, as a task does."""
    tables = {"excitation": excitation, "estimator": {"method": method}}
    engine, point = engine_for(system or {"name": "nfir"}, PAPER, **tables)

    def run() -> Summary:
        sums = PointSums(engine, point)
        sums.add(range(count), {})
        return sums.summary()

    assert run().count == count
    return run


def against_floor(count: int = 1024, **setup: Any) -> float:
    ours, base = least_times(
        realisations(count, **setup), lambda: [floor_batch() for _ in range(8)]
    )
    return (ours / count) / (base / 512)


def engine_rows() -> Rows:
    own = "x[t] = 0.6*x[t-1] + u[t-1] - 0.01*u[t-1]*abs(u[t-1])\n"
    own += "y[t] = x[t] + w[t]\nu[t] = r[t] - alpha*y[t]"
    cases = {
        "the paper's example": {},
        "a user's equations": {"system": {"equations": own}},
        "odd multisine": {"harmonics": "odd"},
        "shaped multisine": {"shape": [[0.0, 1.0], [0.5, 0.1]]},
    }
    for name, setup in cases.items():
        yield f"Engine / floor, {name}", against_floor(**setup), "≤", 2.5
    short, long = least_times(realisations(2048), realisations(512, samples=16384), rounds=5)
    yield "Engine, N = 16384 / N = 1024", (long / 512) / (short / 2048), "≤", 22


def variant_rows() -> Rows:
    """What other choices cost. None has a target."""
    loop = "u[t] = r[t] - alpha*y[t]\ny[t] = 0.5*y[t-1] + {}(u[t-1]) + w[t]"
    cases = {
        "equations with `tanh`": {"system": {"equations": loop.format("tanh")}},
        "equations with `atan`": {"system": {"equations": loop.format("atan")}},
        "one period": {"periods": 1},
        "periodic noise": {"kind": "periodic_noise"},
        "Gaussian noise, `spectral`": {"kind": "gaussian_noise"},
        "`fast`, with settling": {"method": "fast", "detection_group": 4},
        "`robust`, with settling": {"method": "robust"},
        "`robust_lpm`": {"method": "robust_lpm"},
        "`robust_lrm`": {"method": "robust_lrm", "count": 16},
        "`fast_lrm`": {"method": "fast_lrm", "count": 16},
    }
    for name, setup in cases.items():
        yield f"Engine / floor, {name}", against_floor(**{"count": 256} | setup), None, None


def records(seeds: int, **excitation: Any) -> tuple[Real, Real, Real]:
    engine, point = engine_for({"name": "nfir"}, PAPER, excitation=excitation)
    simulated = engine.experiment.simulate(point, range(seeds))
    return engine.experiment.reference(point, range(seeds)), simulated.u, simulated.y


def robust_rows() -> Rows:
    name = "best-linear-approximation / `robust`, M = 100"
    try:
        from best_linear_approximation.robust import closed_loop
    except ImportError:
        yield f"{name} (not run: needs Python 3.12)", np.nan, "≥", 5
        return
    r, u, y = records(100, settle=1)
    lines = np.arange(1, 512)
    their_r = np.ascontiguousarray(r.T[:, None, :])
    their_u, their_y = (
        np.ascontiguousarray(x.reshape(100, 2, 1024).transpose(2, 0, 1)[:, None]) for x in (u, y)
    )

    def ours() -> bla_engine.Estimate:
        return bla_engine.estimate(r, u, y, lines=lines, method="robust")

    def theirs() -> Any:
        return closed_loop(their_r, their_u, their_y, 1.0, lines, show_warnings=False).G

    mine, other = ours(), theirs()
    pairs = mine.G, other.value, mine.var_noise, other.noise.var, mine.var_total, other.total.var
    for a, b in zip(pairs[::2], pairs[1::2], strict=True):
        np.testing.assert_allclose(a, b.ravel(), rtol=1e-9)
    mine, other = least_times(ours, theirs)
    yield name, other / mine, "≥", 5


def duffing_rows() -> Rows:
    """Both integrate two periods under a band-limited multisine; the error is that of Y/U."""
    samples, fine, omega, zeta, c = 512, 4, 2 * np.pi * 0.1, 0.1, 0.02
    engine, point = engine_for(
        {"name": "duffing", "hold": "band_limited"},
        {"sigma_w": 0.0, "sigma_r": 1.0, "c": c},
        excitation={"samples": samples, "periods": 1, "settle": 1, "band": [0.0, 0.2]},
    )
    lines = engine.excitation.excited
    first = engine.experiment.simulate(point, range(1))
    amplitude, phase = 2 * abs(first.R[0]), np.angle(first.R[0])
    rates = 2 * np.pi * lines / samples

    def slope(t: float, state: Real) -> tuple[float, float]:
        y, v = state
        force = amplitude @ np.cos(rates * t + phase)
        return v, omega**2 * (force - y - c * y**3) - 2 * zeta * omega * v

    def solve(method: str, tolerance: float) -> Complex:
        times = samples + np.arange(samples * fine) / fine
        options = {"method": method, "t_eval": times, "rtol": tolerance, "atol": tolerance}
        y = solve_ivp(slope, (0, 2 * samples), [0.0, 0.0], **options).y[0]
        return np.fft.rfft(y)[lines] / len(y) / first.R[0]

    truth = solve("DOP853", 1e-12)

    def error(G: Complex) -> float:
        return np.linalg.norm(G - truth) / np.linalg.norm(truth)

    ours = error(np.fft.rfft(first.y[0])[lines] / np.fft.rfft(first.u[0])[lines])
    assert ours < 1e-4, ours
    contenders = []
    for method in ("RK45", "DOP853", "LSODA"):
        tolerance = next(t for t in 10 ** -np.arange(3, 12, 0.5) if error(solve(method, t)) <= ours)
        contenders.append(lambda method=method, tolerance=tolerance: solve(method, tolerance))
    mine, *others = least_times(
        lambda: PointSums(engine, point).add(range(64), {}), *contenders, rounds=3
    )
    yield (
        f"Best `solve_ivp` / Duffing sweep, at error {ours:.0e}",
        min(others) / (mine / 64),
        "≥",
        50,
    )
