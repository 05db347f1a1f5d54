"""The warnings of the local methods: there when G is biased, and with its real cause."""

import numpy as np
import pytest

from bla_engine import Excitation, build_system
from bla_engine.errors import Caveat
from bla_engine.estimators.api import summarise
from bla_engine.estimators.confidence import radius
from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import Settings
from bla_engine.excitation.synthesis import multisine
from bla_engine.simulation.experiment import Experiment

N, LINES = 1024, np.arange(1, 512)
RESONANCE = [0, 0.35894], [1, -1.52297, 0.88191]  # twenty lines wide


def delayed(samples, plant=([0.2], [1, -0.8])):
    return [0] * samples + plant[0], plant[1]


def judge(lab, plant, method, count, noise, settle=0):
    """Return the caveats, and the share of lines whose 95 % circle holds the true G."""
    settings = Settings(method)
    R, r = lab.reference(count, N, LINES)
    u, y = lab.drive(r, 2, plant, settle=settle)
    y = y + noise * lab.rng.standard_normal(y.shape)
    result = to_estimate(lab.reduce(settings, N, LINES, R, u, y)[0], settings)
    error = abs(result.G - lab.response(plant, N, LINES))
    return result.caveats, error < radius(result.var_total, result.dof_total, 0.95)


@pytest.mark.parametrize(
    ("method", "count", "delay"),
    [
        ("fast_lpm", 1, 200),
        ("fast_lpm", 64, 200),
        ("fast_lpm", 64, 30),
        ("fast_lrm", 4, 200),
        ("robust_lpm", 64, 200),
        ("robust_lpm", 64, 450),
    ],
)
def test_a_delay_that_biases_G_is_named(lab, method, count, delay):
    caveats, covered = judge(lab, delayed(delay), method, count, noise=0.01)
    assert covered.mean() < 0.5
    assert caveats == Caveat.LONG_DELAY


def test_a_delay_is_no_peak_in_a_single_realisation(lab):
    assert judge(lab, delayed(30), "fast_lpm", 1, noise=0.01)[0] == Caveat.LONG_DELAY


@pytest.mark.parametrize(
    ("method", "delay", "noise", "settle"),
    [("robust_lpm", 450, 0.01, 1), ("robust_lpm", 30, 0.01, 0), ("fast_lpm", 15, 1.0, 0)],
)
def test_a_harmless_delay_draws_no_warning(lab, method, delay, noise, settle):
    caveats, covered = judge(lab, delayed(delay), method, 16, noise, settle)
    assert covered.mean() > 0.9
    assert not caveats


@pytest.mark.parametrize("delay", [0, 8])
def test_a_peak_that_only_many_realisations_show_is_named(lab, delay):
    caveats, covered = judge(lab, delayed(delay, RESONANCE), "fast_lpm", 100, noise=0.1)
    assert covered[92:112].mean() < 0.5
    assert caveats == Caveat.UNDER_RESOLVED


@pytest.mark.parametrize("seeds", [1, 2, 16, 400])
@pytest.mark.parametrize("sigma_w", [0.0, 0.75])
def test_the_example_of_the_paper_draws_no_warning(lab, seeds, sigma_w):
    point = {"alpha": 0.3, "sigma_w": sigma_w}
    records = Experiment(build_system("nfir"), Excitation()).simulate(point, range(seeds))
    summary, _ = lab.reduce(Settings(), N, LINES, records.R, records.u, records.y)
    assert not to_estimate(summary, Settings()).caveats


@pytest.mark.parametrize(
    ("plant", "cause"), [(RESONANCE, Caveat.UNDER_RESOLVED), (delayed(200), Caveat.LONG_DELAY)]
)
def test_one_element_of_a_matrix_is_enough(lab, plant, cause):
    r = multisine(Excitation(N, levels=(1, 1)), seeds=8)
    u, y = lab.drive(r, 2, ([0, 1], [1]), noise=1e-3, settle=1)
    assert not to_estimate(summarise(r, u, y, LINES, Settings()), Settings()).caveats
    y[:, :, 1] += lab.drive(r[:, :, 0], 2, plant, settle=1)[1]
    assert to_estimate(summarise(r, u, y, LINES, Settings()), Settings()).caveats == cause


def test_a_transient_in_one_output_is_found(lab):
    settings = Settings("robust")
    r = multisine(Excitation(N, levels=(1, 1)), seeds=4)
    u, y = lab.drive(r, 2, ([0, 1], [1]), noise=1e-3, settle=1)
    assert not to_estimate(summarise(r, u, y, LINES, settings), settings).caveats
    y[:, :, 1] += lab.drive(r[:, :, 0], 2, RESONANCE)[1]
    assert to_estimate(summarise(r, u, y, LINES, settings), settings).caveats == Caveat.TRANSIENT
