"""The step that is chosen, aliasing, and the cause that a divergence is given."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bla_engine import Excitation, build_system
from bla_engine.errors import Caveat
from bla_engine.simulation.equations.grid import Grid
from bla_engine.simulation.equations.stepper import Stepper
from bla_engine.simulation.equations.stepping import simulate as simulate_on
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems.equations.derivatives import gradients
from bla_engine.systems.equations.expression import FUNCTIONS, read_expression
from bla_engine.systems.equations.tape import Tape, interpret, needed_for

MOTOR = "L*i' + R*i = u - K*y; J*y' + b*y = K*i - c*y^3; u = r"
SMALL_MOTOR = {"J": 3.2284e-6, "b": 3.5077e-6, "K": 0.0274, "R": 4, "L": 2.75e-6, "c": 0}
KILOHERTZ = Excitation(256, fs=1000, settle=2)
LOOP = "y' = u - y + w; u = where(q, q*round(2*(r - y)/q), clip(r - g*y, -limit, limit))"
SLOW = Excitation(256, fs=5, band=(0, 1), settle=1)
TANK = "u = r; 3.14*y^2*y' = u - 0.5*sqrt(y); y(0) = 1/a"


@pytest.mark.parametrize("inductance", [1e-2, 1e-4, 2.1e-5, 2.75e-6, 1e-15])
def test_a_motor_is_right_however_stiff_it_is(frf, inductance):
    """At 2.1e-5, 64 explicit steps per sample are only just unstable."""
    point, s = SMALL_MOTOR | {"L": inductance}, 2j * np.pi * KILOHERTZ.excited * 1000 / 256
    mechanical, electrical = point["J"] * s + point["b"], inductance * s + point["R"]
    expected = point["K"] / (mechanical * electrical + point["K"] ** 2)
    assert frf(MOTOR, KILOHERTZ, **point) == pytest.approx(expected, rel=1e-3)


def test_a_stiff_nonlinear_motor_agrees_with_an_implicit_solver(simulate):
    p = SMALL_MOTOR | {"c": 1e-4}
    records = simulate(MOTOR, Excitation(8, fs=1000), hold="zoh", sigma_r=10, **p)

    def slope(t, x, u):
        current = (u - p["K"] * x[1] - p["R"] * x[0]) / p["L"]
        return current, (p["K"] * x[0] - p["b"] * x[1] - p["c"] * x[1] ** 3) / p["J"]

    states = [np.zeros(2)]
    for u in records.u[1, :-1]:
        states.append(
            solve_ivp(slope, (0, 1e-3), states[-1], "LSODA", args=[u], rtol=1e-8).y[:, -1]
        )
    expected = np.array(states)[:, 1]
    assert records.y[1] == pytest.approx(expected, abs=1e-3 * expected.std())


def test_the_implicit_method_is_of_fourth_order():
    system = build_system(equations=MOTOR)
    design = Excitation(64, periods=1, settle=1)
    rows = Experiment(system, design).realisations(dict.fromkeys("JbKRLc", 1.0), range(1))
    *runs, exact = (
        simulate_on(Stepper(system.model, rows.parameters, 1, Grid(n, 2 * n, 8, n < 512)), rows)
        for n in (16, 32, 64, 512)
    )
    errors = [np.std(run.signals - exact.signals) for run in runs]
    assert -np.diff(np.log2(errors)) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(
    "text",
    [f"{name}(x*y)" for name, arity in FUNCTIONS.items() if arity == 1]
    + ["x/y - x**y", "-x**3", "atan2(x, y)", "min(x, y) + 2*max(x, y)", "where(x < y, x, y*y)"]
    + ["clip(x, 0, y)", "clip(x, y, 2)", "clip(y, 0, x)"],
)
def test_jacobians_agree_with_differences(text):
    tape = Tape()
    x, y = (tape.leaf("parameter", name) for name in "xy")
    result = tape.express(read_expression(text, True), lambda n: {"x": x, "y": y}[n.name], "")
    one = tape.leaf("number", 1.0)
    (gradient,) = gradients([result], {x: {"x": one}, y: {"y": one}})

    def value(node, **moved):
        return interpret(needed_for([node]), lambda n: at[n.datum] + moved.get(n.datum, 0))[node]

    at = {"x": 0.4, "y": 0.7}
    for name in at:
        difference = (value(result, **{name: 1e-6}) - value(result, **{name: -1e-6})) / 2e-6
        assert (value(gradient[name]) if name in gradient else 0) == pytest.approx(
            difference, abs=1e-7
        )


@pytest.mark.parametrize("hold", ["zoh", "band_limited"])
def test_a_seed_is_the_same_in_any_batch_though_some_need_a_finer_step(hold):
    system, design = (
        build_system("duffing", hold=hold),
        Excitation(64, kind="periodic_noise", lines=[2]),
    )
    point = {"c": 1, "zeta": 0.5, "sigma_r": 3000, "sigma_w": 0}
    fixed = build_system("duffing", hold=hold, oversample=8)
    assert Experiment(fixed, design).simulate(point, range(20)).diverged.any()
    together = Experiment(system, design).simulate(point, range(20))
    assert not together.diverged.any()
    for seed in (3, 11, 19):
        alone = Experiment(system, design).simulate(point, range(seed, seed + 1))
        assert np.array_equal(alone.y[0], together.y[seed])


@pytest.mark.parametrize(
    ("keys", "aliases"),
    [
        ({}, False),
        ({"limit": 1.0, "g": 5}, False),  # kinks, which the filter and a finer step deal with
        ({"q": 0.25}, True),
        ({"q": 0.25, "oversample": 128}, True),
        ({"hold": "zoh"}, True),
        ({"hold": "zoh", "q": 0.25}, True),
        ({"hold": "zoh", "q": 0.25, "oversample": 8}, True),
        ({"hold": "zoh", "limit": 1.0, "g": 5}, True),
        ({"hold": "zoh", "limit": 1.0, "g": 0}, False),  # held
        ({"hold": "zoh", "g": 1e-3}, False),
    ],
)
def test_aliasing_is_flagged_only_where_u_cannot_be_sampled(simulate, keys, aliases):
    records = simulate(LOOP, SLOW, **{"q": 0, "g": 1, "limit": 100, "sigma_w": 0.1} | keys)
    assert records.caveats == (Caveat.ALIASING if aliases else Caveat(0))
    assert bool(records.note) == aliases and "oversample" not in records.note


def test_a_tank_has_its_linearised_response_given_a_start(frf):
    design = Excitation(256, fs=0.01, lines=range(1, 20), settle=1)
    s = 2j * np.pi * design.excited * 0.01 / 256
    found = frf(TANK, design, a=0.25, r_dc=1, sigma_r=1e-5)
    assert found == pytest.approx(1 / (3.14 * 16 * s + 0.125), rel=1e-3)


@pytest.mark.parametrize(
    ("equations", "keys", "cause"),
    [
        (TANK.partition("; y(0)")[0], {"r_dc": 1}, "The equation `3.14*y^2*y' = u - "
         "0.5*sqrt(y)` divides by zero at the start. States start at zero"),
        (TANK, {"a": 0}, "An initial value is not finite"),
        (TANK, {"a": -1}, "takes the square root of -1 at"),
        (MOTOR, SMALL_MOTOR | {"J": 0}, "`J*y' + b*y = K*i - c*y^3` divides by zero"),
        (MOTOR, SMALL_MOTOR | {"oversample": 8}, "`oversample` = 8 is too coarse"),
        (MOTOR, SMALL_MOTOR | {"b": -1e-2}, "unstable at this point"),  # and stiff
        (MOTOR, SMALL_MOTOR | {"b": -1e-2, "oversample": 8}, "unstable at this point"),
        (MOTOR, SMALL_MOTOR | {"R": -400}, "the level makes no difference"),  # within one step
        (MOTOR, SMALL_MOTOR | {"c": -1e-8, "sigma_r": 30, "L": 1e-3}, "A lower level may"),
        (MOTOR, SMALL_MOTOR | {"c": -1e-8, "sigma_r": 30, "L": 1e-9}, "A lower level may"),
        ("u = r; y'' = a*(1 - y^2)*y' - 1e6*(y - u)", {"a": 1e8}, "too fast for the finest"),
        ("u[t] = r[t]; x[t] = log(u[t]); y[t] = x[t-600]", {}, "`x[t] = log(u[t])` takes the log"),
    ],
)  # fmt: skip
def test_a_divergence_is_given_its_cause(simulate, equations, keys, cause):
    records = simulate(equations, KILOHERTZ, **keys)
    assert records.diverged.all()
    assert cause in records.note


def test_a_guarded_root_is_not_blamed_for_an_instability(simulate):
    text = "u[t] = r[t]; y[t] = 3*y[t-1] + where(u[t] > 0, sqrt(u[t]), 0)"
    assert "unstable" in simulate(text).note


def test_an_output_that_stays_constant_is_reported(simulate):
    point = {"a": 0.25, "r_dc": 1}
    assert not simulate(TANK, sigma_r=1e-9, **point).caveats
    records = simulate(TANK, sigma_r=1e-30, sigma_ny=0.1, **point)
    assert (records.caveats, records.note) == (Caveat.CONSTANT_OUTPUT, "The output y stays at 4.")


@pytest.mark.parametrize("noise", [{"sigma_ny": 1e-5}, {"sigma_nu": 1e-4}, {"sigma_w": 1e-4}])
def test_the_twin_within_the_noise_has_no_bias_that_ten_thousand_seeds_would_show(noise):
    design, system = Excitation(256, periods=1, settle=2), build_system("duffing")
    s = 2j * np.pi * design.excited / 256 / (0.4 * np.pi)
    G, point = 1 / (s**2 + 0.6 * s + 1), {"f0": 0.2, "zeta": 0.3, "c": 0, "sigma_w": 0} | noise

    def bias_over_scatter(system):
        experiment = Experiment(system, design)
        noisy = experiment.simulate(point, range(64))
        rows = experiment.realisations(point, range(1))  # keeps the step that was chosen
        quiet = system.respond(replace(rows, parameters=rows.parameters | {"sigma_w": 0.0}))
        bias, scatter = (
            np.fft.rfft(x.y)[:, design.excited] - G * np.fft.rfft(x.u)[:, design.excited]
            for x in (quiet, noisy)
        )
        return np.quantile(np.abs(bias[0]) / scatter.std(axis=0), 0.8)

    assert bias_over_scatter(system.within_noise()) < 0.01 < bias_over_scatter(system) / 10
    assert system.within_noise().identity == system.identity


def test_the_implicit_step_does_not_carry_a_seed_back_from_infinity():
    system = build_system(equations=MOTOR)
    point = SMALL_MOTOR | {"c": -1e-8, "sigma_r": 8, "L": 1e-5}
    rows = Experiment(system, KILOHERTZ).realisations(point, range(16))
    implicit, explicit = (
        simulate_on(Stepper(system.model, rows.parameters, 1000, grid), rows).levels
        for grid in (Grid(8, 16, 8, implicit=True), Grid(256, 16, 8))
    )
    escaped = ~np.isfinite(explicit).all(axis=(1, 2))
    assert 0 < escaped.sum() < 16
    assert np.array_equal(~np.isfinite(implicit).all(axis=(1, 2)), escaped)
