"""The paper's NFIR loop, whose BLA and variance are known."""

import numpy as np
import pytest

from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import Settings
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system

N, ALPHA = 1024, 0.3
LINES = np.arange(1, N // 2)
DELAY = np.exp(-2j * np.pi * LINES / N)


def run(lab, sigma_w, seeds, periods=2, method="fast_lpm"):
    settings = Settings(method)
    excitation = Excitation(samples=N, periods=periods, settle=int(settings.steady_state))
    experiment = Experiment(build_system("nfir"), excitation)
    records = experiment.simulate({"alpha": ALPHA, "sigma_w": sigma_w}, range(seeds))
    summary, per_seed = lab.reduce(settings, N, LINES, records.R, records.u, records.y)
    return to_estimate(summary, settings), per_seed


def test_bla_and_variances_match_theory(lab):
    sigma_w, seeds = 0.75, 100
    result, per_seed = run(lab, sigma_w, seeds)
    G = DELAY + sigma_w**2 * DELAY**2
    assert 0.8 < np.mean(abs(result.G - G) ** 2 / result.var_total) < 1.25
    assert 0.8 < np.mean(abs(per_seed.G - G) ** 2 / per_seed.var_total) < 1.25
    assert np.mean(result.var_total / result.var_noise) == pytest.approx(1, abs=0.03)

    sensitivity = np.mean(abs(1 + ALPHA * G) ** -2)
    input_power = sensitivity / (1 - 2 * ALPHA**2 * sigma_w**4 * sensitivity)
    one_period = abs(1 + ALPHA * G) ** 2 * 2 * input_power * sigma_w**4
    expected = one_period * (1 + 0.162) * (25 / 143) / 2 / seeds
    assert np.mean((result.var_noise / expected)[10:-10]) == pytest.approx(1, abs=0.05)
    assert (result.dof_noise, result.dof_total) == (11 * seeds, 10 * seeds)


def test_without_process_noise_the_loop_is_a_delay(lab):
    result, per_seed = run(lab, 0.0, 8)
    assert abs(per_seed.G - DELAY).max() < 1e-4
    assert not result.caveats


@pytest.mark.parametrize("periods", [2, 4])
def test_reported_variances_match_the_scatter_over_seeds(lab, periods):
    _, per_seed = run(lab, 0.75, 200, periods)
    scatter = per_seed.G.var(axis=0, ddof=1)
    for reported in (per_seed.var_noise, per_seed.var_total):
        assert np.mean(reported.mean(axis=0) / scatter) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["fast_lpm", "robust_lpm", "robust", "fast"])
@pytest.mark.parametrize("seeds", [1, 4, 64])
def test_process_noise_raises_no_warning(lab, method, seeds):
    assert not run(lab, 1.1, seeds, method=method)[0].caveats
