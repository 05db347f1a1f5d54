import math

import numpy as np
import pytest

from bla_engine import Excitation, build_system
from bla_engine.errors import Caveat, Probed
from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import Settings
from bla_engine.simulation import probe
from bla_engine.simulation.engine import Engine, PointSums
from bla_engine.simulation.experiment import Experiment
from bla_engine.simulation.settling import MAX_SETTLE

N = 128
LAG = build_system(
    equations="""
    g[t] = g[t-1] + warming
    y[t] = pole*y[t-1] + (1 + g[t])*u[t-1] + w[t]
    u[t] = r[t]
    """
)
HARDENING = build_system(
    equations="""
    x[t] = 1.6*x[t-1] - 0.99*x[t-2] - 0.002*x[t-1]**3 + 0.1*u[t-1] + w[t]
    y[t] = x[t]
    u[t] = r[t]
    """
)


def lag(r, parameters, rng):
    from scipy.signal import lfilter

    gain = 1 + parameters["warming"] * np.arange(len(r))
    noise = parameters["sigma_w"] * rng.standard_normal(len(r))
    return r, lfilter([0, 1], [1, -parameters["pole"]], gain * r + noise)


@pytest.fixture(scope="module", params=["equations", "simulator"])
def system(request):
    return LAG if request.param == "equations" else build_system(simulator=lag)


def run(system, seeds=range(4), method="auto", settle=None, samples=N, **parameters):
    design = Excitation(samples=samples, settle=1 if settle is None else settle)
    engine = Engine(system, design, Settings(method), 0, find_settling=settle is None)
    sums = PointSums(engine, system.complete(parameters))
    sums.add(seeds, {})
    return sums


def run_lag(system, *arguments, **keys):
    return run(system, *arguments, **{"warming": 0, "sigma_w": 0.1, **keys})


@pytest.mark.parametrize("time_constant", [2, 50, 300])
@pytest.mark.parametrize("sigma_w", [0, 0.1])
def test_the_settling_found_is_what_the_time_constant_needs(system, time_constant, sigma_w):
    summary = run_lag(system, pole=math.exp(-1 / time_constant), sigma_w=sigma_w).summary()
    needed = time_constant * math.log(1e8) / N
    assert 0.7 * needed <= summary.settle <= needed + 2
    assert summary.probed == Probed.SETTLED | Probed.NOISE_FREE * (not sigma_w)
    assert not summary.caveats


def test_a_slow_system_then_has_its_exact_response(system):
    result = to_estimate(
        run_lag(system, pole=0.995, sigma_w=0, r_dc=50).summary(), Settings("auto")
    )
    z = np.exp(2j * np.pi * result.lines / N)
    np.testing.assert_allclose(result.G, 1 / (z - 0.995), rtol=1e-4)


def test_the_settling_does_not_depend_on_the_seeds_of_a_task(system):
    first, later = (run_lag(system, s, pole=0.99).summary() for s in (range(2), range(77, 80)))
    assert first.settle == later.settle > 1


def test_an_integrator_has_settled_although_it_remembers_a_constant(system):
    summary = run_lag(system, pole=1).summary()
    assert Probed.SETTLED in summary.probed and not summary.caveats


@pytest.mark.parametrize("keys", [{"pole": 0.5, "warming": 3e-3}, {"pole": 1, "r_dc": 1}])
@pytest.mark.parametrize(("method", "settle"), [("auto", None), ("fast_lpm", 0), ("robust", 2)])
def test_a_response_that_keeps_changing_is_named(system, keys, method, settle):
    sums = run_lag(system, method=method, settle=settle, sigma_w=0.01, **keys)
    assert sums.summary().caveats == Caveat.NEVER_SETTLES
    assert "varied in time or drifted" in sums.note


def test_a_transient_beyond_the_limit_asks_for_more_and_more_then_suffices():
    sums = run_lag(LAG, pole=0.9995)
    assert (sums.summary().settle, sums.summary().caveats) == (MAX_SETTLE, Caveat.TRANSIENT)
    assert "larger `settle`" in sums.note
    assert not run_lag(LAG, pole=0.9995, settle=200).summary().caveats


@pytest.mark.parametrize("method", ["auto", "robust"])
def test_a_stated_settling_is_kept_and_checked(method):
    short = run_lag(LAG, method=method, settle=1, pole=0.995)
    assert (short.summary().settle, short.summary().caveats) == (1, Caveat.TRANSIENT)
    advised = int(short.note.split("`settle` = ")[-1].split()[0])
    assert not run_lag(LAG, method=method, settle=advised, pole=0.995).summary().caveats


def test_chaos_under_any_reference_is_named_whatever_the_probe_happened_to_try():
    for sigma_r in (1.8, 1.9, 2.0, 2.1):
        sums = run(HARDENING, range(100), samples=1024, sigma_r=sigma_r, sigma_w=1e-9)
        assert sums.status == "diverged" or Caveat.NEVER_SETTLES in sums.summary().caveats
    assert not run(HARDENING, range(100), sigma_r=0.2, sigma_w=1e-9).summary().caveats


def test_a_solvers_own_error_is_no_failure_to_settle():
    def rough(r, parameters, rng):
        return r, r + 1e-5 * np.sin(1e3 * np.cumsum(r**2))

    summary = run(build_system(simulator=rough)).summary()
    assert (summary.settle, summary.caveats) == (1, 0)


def test_an_integrator_that_looks_past_the_record_does_not_disturb_the_probe():
    system = build_system(equations="u = clip(r, -1, 1); dy/dt = u*(1 + w) - y")
    summary = run(system, sigma_r=3, sigma_w=0.01).summary()
    assert (summary.settle, Probed.SETTLED in summary.probed) == (1, True)


@pytest.mark.parametrize("periods", [1, 3])
def test_a_probe_finds_the_same_side_by_side_as_one_by_one(monkeypatch, periods):
    def one_by_one(system, usual, *ways):
        alone = [respond(system, usual, way)[0] for way in ways]
        widths.append(len(ways))
        return alone

    experiment, respond, widths = Experiment(HARDENING, Excitation(samples=N)), probe._respond, []
    together = probe.probe_after(experiment, {"sigma_w": 0.1}, periods)
    monkeypatch.setattr(probe, "_respond", one_by_one)
    np.testing.assert_equal(probe.probe_after(experiment, {"sigma_w": 0.1}, periods), together)
    assert widths == [3] and together.memory > 0 and together.change > 0
