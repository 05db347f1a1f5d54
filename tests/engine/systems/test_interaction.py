import numpy as np
import pytest

from bla_engine import Excitation, build_system
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems.equations.interaction import can_interact
from bla_engine.systems.equations.model import read_model

OPEN, CLOSED = "u[t] = r[t]", "u[t] = r[t] - 0.3*y[t]"


@pytest.mark.parametrize(
    ("plant", "loop", "expected"),
    [
        ("y[t] = tanh(u[t-1]) + w[t]**2", OPEN, False),
        ("y[t] = tanh(u[t-1]) + w[t]", CLOSED, True),
        ("y[t] = -(u[t-1] + w[t])/2 * cos(a)", CLOSED, False),
        ("y[t] = u[t-1] * (1 + w[t])", OPEN, True),
        ("y[t] = u[t-1] / (9 + w[t])", OPEN, True),
        ("y[t] = 1 / (20 + u[t-1] + w[t])", OPEN, True),
        ("y[t] = u[t-1] + zero*u[t-1]*w[t]", OPEN, False),
        ("y[t] = u[t-1] + (zero + a)*u[t-1]*w[t]", OPEN, True),
        ("y[t] = u[t-1] + cos(zero)*u[t-1]*w[t]", OPEN, True),
        ("y[t] = where(w[t] > 0, u[t-1], 0)", OPEN, True),
        ("x[t] = 0.5*x[t-1] + w[t]\nz[t] = x[t-3] + u[t]\ny[t] = abs(z[t-1])", OPEN, True),
        ("x[t] = u[t]*w[t]\ny[t] = u[t]**3 + w[t]", OPEN, False),
    ],
)
def test_equations_interact_exactly_when_the_noises_effect_depends_on_r(plant, loop, expected):
    system = build_system(equations=f"{plant}\n{loop}")
    given = {"a": 0.5, "zero": 0.0, "sigma_w": 0.5}
    values = {name: given[name] for name in given.keys() & system.parameters.keys()}
    assert can_interact(system.model, values) == expected

    experiment = Experiment(system, Excitation(samples=64))
    first, second = (
        np.diff(experiment.simulate(values, range(2), reference_seed=seed).y, axis=0)
        for seed in range(2)
    )
    assert np.allclose(first, second, rtol=0, atol=1e-12) != expected


@pytest.mark.parametrize("sigma_w", [0.0, 0.1])
def test_noise_of_level_zero_meets_nothing(sigma_w):
    duffing = read_model("\n".join(build_system("duffing").identity["equations"]))
    values = dict.fromkeys(duffing.parameters, 1.0) | {"sigma_w": sigma_w}
    assert can_interact(duffing, values) == (sigma_w > 0)


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        ("y = tf([a], [1, 1], delay(u, a) + w**2) + 3", True),
        ("y' = u - y + zero*y^3; y(0) = 1", True),
        ("y[k] = filter([1], [1, -a], u[k-1])/cos(a)", True),
        ("y' = u - y + r", False),  # the reference goes past the input
        ("y' = u*(1 + w) - y", False),
        ("y' = abs(u) - y", False),
        ("y = x*u; x'' = -x; x(0) = a", False),  # a gain that varies in time
        ("y = x*u; x' = 1", False),
    ],
)
def test_a_plant_is_proven_linear_whatever_the_controller(plant, expected):
    system = build_system(equations=f"u[k] = sign(r[k] - y[k-1])\n{plant}\nx0 = delay(u, 1)")
    assert system.plant_is_linear({"a": 0.5, "zero": 0.0, "sigma_w": 0.5}) == expected
