"""The measures of benchmarks/speed.py that run in one process, on one core."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from scipy.integrate import solve_ivp
from timing import Rows, ratio, times

import bla_engine
from bla_engine import Excitation, build_system
from bla_engine.arrays import Complex, Real
from bla_engine.estimators.settings import Settings
from bla_engine.simulation.engine import Engine, PointSums

PAPER = {"alpha": 0.3, "sigma_w": 0.75}
RNG, SPECTRUM = np.random.default_rng(0), np.ones((64, 513), complex)


def floor_batch() -> None:
    """The unavoidable work of 64 realisations."""
    noise = RNG.standard_normal((64, 2048))
    scipy.fft.irfft(SPECTRUM, 1024)
    scipy.fft.rfft(noise)
    scipy.fft.rfft(noise)


def floor_of_512() -> None:
    for _ in range(8):
        floor_batch()


def floor() -> float:
    """Return the floor's seconds per realisation, under the workers' allocator settings."""
    return float(np.median(times(floor_of_512, rounds=50))) / 512


def engine_for(system: dict, method: str = "fast_lpm", **excitation: Any) -> Engine:
    return Engine(build_system(**system), Excitation(**excitation), Settings(method), root_seed=0)


def realisations(
    count: int,
    system: dict | None = None,
    method: str = "fast_lpm",
    point: dict[str, float] = PAPER,
    per_seed: bool = False,
    **excitation: Any,
) -> Callable[[], Any]:
    """Return a function that simulates, estimates and sums `count` realisations, as a task does."""
    engine = engine_for(system or {"name": "nfir"}, method, **excitation)
    point, channels = engine.system.complete(point), (engine.system.outputs, engine.system.inputs)
    shape = (
        count,
        *map(len, channels * engine.system.multichannel),
        len(engine.excitation.excited),
    )
    kinds = {"G": np.complex64, "var_noise": np.float32, "var_total": np.float32}
    rows = {name: np.empty(shape, kind) for name, kind in kinds.items() if per_seed}

    def run() -> Any:
        sums = PointSums(engine, point)
        sums.add(range(count), rows)
        return sums.summary()

    assert run().count == count
    return run


def against_floor(count: int = 1024, **setup: Any) -> list[float]:
    return ratio(realisations(count, **setup), floor_of_512, 512 / count)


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
        yield f"`fast_lpm` / floor, {name}", against_floor(**setup), "≤", 2.5
    yield "`auto` / floor, the paper's example", against_floor(method="auto", settle=1), "≤", 2.5
    for per_seed, name in ((False, "one settling period"), (True, "the same with per-seed output")):
        auto = realisations(1024, method="auto", settle=1, per_seed=per_seed)
        paper = realisations(1024, per_seed=per_seed)
        yield f"`auto` / `fast_lpm`, {name}", ratio(auto, paper), "≤", 1.3
    growth = ratio(realisations(512, samples=16384), realisations(2048), 2048 / 512, rounds=5)
    yield "Engine, N = 16384 / N = 1024", growth, "≤", 22


def variant_rows() -> Rows:
    """What other choices cost, with `fast_lpm` unless a method is named. None has a target."""
    loop = "u[t] = r[t] - alpha*y[t]\ny[t] = 0.5*y[t-1] + {}(u[t-1]) + w[t]"
    cases = {
        "equations with `tanh`": {"system": {"equations": loop.format("tanh")}},
        "equations with `atan`": {"system": {"equations": loop.format("atan")}},
        "one period": {"periods": 1},
        "periodic noise": {"kind": "periodic_noise"},
        "Gaussian noise, `spectral`": {
            "method": "spectral",
            "kind": "gaussian_noise",
            "periods": 1,
        },
        "`fast`, with settling": {"method": "fast", "detection_group": 4, "settle": 2},
        "`robust`, with settling": {"method": "robust", "settle": 2},
        "`robust_lpm`": {"method": "robust_lpm"},
        "`robust_lrm`": {"method": "robust_lrm", "count": 16},
        "`fast_lrm`": {"method": "fast_lrm", "count": 16},
    }
    for name, setup in cases.items():
        yield f"Engine / floor, {name}", against_floor(**{"count": 256} | setup), None, None


def records(seeds: int, **excitation: Any) -> tuple[Real, Real, Real]:
    experiment = engine_for({"name": "nfir"}, **excitation).experiment
    simulated = experiment.simulate(PAPER, range(seeds))
    return experiment.reference(PAPER, range(seeds)), simulated.u, simulated.y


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
    yield name, ratio(theirs, ours), "≥", 5


def duffing_rows() -> Rows:
    """Both integrate two periods under a band-limited multisine; the error is that of Y/U."""
    samples, fine, omega, zeta, c = 512, 4, 2 * np.pi * 0.1, 0.1, 0.02
    system = {"name": "duffing", "hold": "band_limited"}
    engine = engine_for(system, samples=samples, periods=1, settle=1, band=(0.0, 0.2))
    point = engine.system.complete({"sigma_w": 0.0, "sigma_r": 1.0, "c": c})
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
    rounds = times(lambda: PointSums(engine, point).add(range(64), {}), *contenders, rounds=3)
    gains = [64 * min(others) / mine for mine, *others in zip(*rounds, strict=True)]
    yield f"Best `solve_ivp` / Duffing sweep, at error {ours:.0e}", gains, "≥", 50
