import numpy as np
import pytest

from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system

TWO_POLES = build_system(
    equations="""
    u[t] = r[t]
    x[t] = a*x[t-1] + gain*(u[t-1] + w[t])
    z[t] = b*z[t-1] + x[t]
    y[t] = clip(z[t], -limit, limit)
    """
)
BASE = {"a": 0.5, "b": 0.0, "gain": 1.0, "limit": 1e300, "sigma_w": 0.1}


def diverged(system, point, design=None):
    return Experiment(system, design or Excitation()).simulate(point, range(48)).diverged


@pytest.mark.parametrize(
    "change",
    [
        {"a": 2.0},
        {"a": 1.005},
        {"a": -1.005},
        {"a": 1.002},
        {"a": 1.005, "sigma_r": 1e-40, "sigma_w": 0},
        {"a": 1.005, "gain": 1e-20},
        {"a": 1.05, "limit": 1.0},  # hidden behind a saturation
    ],
)
def test_growth_diverges_even_without_overflow(change):
    assert diverged(TWO_POLES, BASE | change).mean() > 0.9


@pytest.mark.parametrize(
    "change",
    [
        {"gain": 1e15},
        {"gain": 1e-15},
        {"gain": 0.0},
        {"sigma_r": 1e40},
        {"sigma_r": 1e-40, "sigma_w": 0},
        {"sigma_r": 1e-12, "r_dc": 1e6},
        {"a": 0.9999, "r_dc": 5.0},
        {"a": 1.0},
        {"a": 1.0, "b": 1.0},
        {"a": 1.0, "b": 1.0, "r_dc": 1.0, "gain": 1e9},
        {"a": 0.999, "b": 0.999, "r_dc": 1.0},
    ],
)
def test_large_small_and_slow_systems_do_not(change):
    assert not diverged(TWO_POLES, BASE | change).any()


@pytest.mark.parametrize("samples", [4, 16, 100])
def test_short_records_are_judged_alike(samples):
    assert not diverged(TWO_POLES, BASE | {"a": 0.99}, Excitation(samples)).any()
    assert diverged(TWO_POLES, BASE | {"a": 2.0}, Excitation(samples)).mean() > 0.9


def test_leaving_a_functions_domain_diverges_without_an_exception():
    system = build_system(equations="u[t] = r[t]\ny[t] = max(log(u[t]), 0) + 1/a + sqrt(b)")
    point = {"r_dc": 10, "a": 1, "b": 1}
    assert not diverged(system, point).any()
    for change in ({"r_dc": 0}, {"a": 0}, {"b": -1}):
        assert diverged(system, point | change).all()


def test_only_the_realisations_that_escape_are_marked():
    system = build_system(equations="u[t] = r[t]\ny[t] = u[t] + y[t-1]**3")
    records = Experiment(system, Excitation()).simulate({"sigma_r": 0.27}, range(48))
    assert 0 < records.diverged.sum() < 48
    assert np.array_equal(records.diverged, ~(np.abs(records.y).max(axis=1) < 100))


def test_heavy_tails_are_not_divergence_but_bursts_without_bound_are():
    assert not diverged(build_system("nfir"), {"alpha": 0.3, "sigma_w": 1.37}).any()
    assert diverged(build_system("nfir"), {"alpha": 0.9, "sigma_w": 1.0}).any()


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        (lambda t: 1.005**t, True),
        (lambda t: np.where(t == 9, np.nan, 0), True),
        (lambda t: np.exp(t), True),
        (lambda t: t**5.0, False),
        (lambda t: 1e9 * (1 - 0.9999**t), False),
    ],
)
def test_a_users_simulator_is_judged_on_its_record(response, expected):
    system = build_system(simulator=lambda r, p, rng: (r, r + response(np.arange(len(r)))))
    assert (diverged(system, {}) == expected).all()
