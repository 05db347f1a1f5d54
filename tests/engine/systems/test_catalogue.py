import itertools

import numpy as np
import pytest
from scipy import special

from bla_engine import estimate
from bla_engine.excitation.design import KINDS, Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system
from bla_engine.systems.base import COMMON_PARAMETERS
from bla_engine.systems.catalogue import CATALOGUE

STEADY = Excitation(periods=1, settle=1)
DELAY = np.exp(-2j * np.pi * STEADY.excited / 1024)


def low_pass(pole):
    return (1 - pole) * DELAY / (1 - pole * DELAY)


def spectra(name, point, design=STEADY, seeds=400):
    records = Experiment(build_system(name), design).simulate(point, range(seeds))
    return records.R, *(np.fft.rfft(x)[:, design.excited] for x in (records.u, records.y))


def gain_over(expected, instrument, U, Y):
    """The cross-spectral estimate over `expected`, averaged in seven bands."""
    G = np.sum(Y * instrument.conj(), axis=0) / np.sum(U * instrument.conj(), axis=0)
    return (G / expected).reshape(7, -1).mean(axis=1)


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_entry_describes_its_parameters_and_its_example_runs(name):
    entry, system = CATALOGUE[name], build_system(name)
    typed = build_system(equations=entry.equations, **entry.channels._asdict())
    assert entry.parameters.keys() == typed.parameters.keys() - COMMON_PARAMETERS.keys()
    for values in itertools.product(*map(np.atleast_1d, entry.example.values())):
        point = dict(zip(entry.example, values, strict=True))
        records = Experiment(system, Excitation()).simulate(point, range(4))
        assert not (records.diverged.any() or records.caveats)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("sigma_w", "r_dc"), [(0.0, 0.0), (1.0, 0.0), (0.5, 1.5)])
def test_all_three_excitations_give_the_bussgang_gain(kind, sigma_w, r_dc):
    point = {"sigma_r": 1.5, "sigma_w": sigma_w, "r_dc": r_dc}
    mean_square = 1.5**2 * np.mean(np.abs(low_pass(0.5)) ** 2) + sigma_w**2 + r_dc**2
    expected = (1 + 3 * 0.1 * mean_square) * low_pass(0.5) * low_pass(0.3)
    found = spectra("wiener_hammerstein", point, Excitation(periods=1, settle=1, kind=kind))
    assert gain_over(expected, *found) == pytest.approx(1, abs=0.035)
    assert gain_over(expected, *found).mean() == pytest.approx(1, abs=0.012)


@pytest.mark.parametrize("sigma_r", [0.5, 1.5, 4.0])
def test_saturation_has_the_bussgang_gain(sigma_r):
    found = spectra("saturating_actuator", {"alpha": 0, "sigma_r": sigma_r})
    expected = special.erf(1.5 / sigma_r / np.sqrt(2)) * low_pass(0.6)
    assert gain_over(expected, *found) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("r_dc", [0.0, 1.0])
def test_u2w2_changes_the_gain_only_off_centre(r_dc):
    found = spectra("u2w2", {"sigma_w": 0.5, "r_dc": r_dc})
    assert gain_over(1 + 2 * r_dc * 0.5**2, *found) == pytest.approx(1, abs=0.02)


def test_a_weak_duffing_spring_stiffens_by_its_bussgang_gain():
    design = Excitation(periods=1, settle=1, band=(0, 0.205))
    point = {"c": 0.01, "zeta": 0.2, "sigma_w": 0, "sigma_r": 1}
    R, U, Y = spectra("duffing", point, design, seeds=32)
    s = 1j * design.excited / 1024 / 0.1
    stiffness = np.sum(U * R.conj(), axis=0) / np.sum(Y * R.conj(), axis=0) - s**2 - 0.4 * s
    variance = 2 * np.mean(np.sum(np.abs(Y / 1024) ** 2, axis=1))
    assert stiffness.mean() - 1 == pytest.approx(3 * 0.01 * variance, rel=0.08)


@pytest.mark.parametrize(
    "noise",
    [
        {"sigma_w_pl": 0.7, "sigma_w_act": 0.3, "sigma_w_fb": 0.3},
        {"sigma_nu": 0.5, "sigma_ny": 0.3, "rho_n": 0.8, "alpha": 0},
    ],
)
def test_the_full_loop_is_unbiased_where_the_direct_estimate_is_not(noise):
    R, U, Y = spectra("full_loop", {"c": 0} | noise, seeds=1000)
    assert gain_over(low_pass(0.5), R, U, Y) == pytest.approx(1, abs=0.02)
    assert np.abs(gain_over(low_pass(0.5), U, U, Y) - 1).max() > 0.3

    experiment = Experiment(build_system("full_loop"), Excitation())
    records = experiment.simulate({"c": 0} | noise, range(100))
    result = estimate(experiment.reference({"c": 0} | noise, range(100)), records.u, records.y)
    error = np.abs(result.G - low_pass(0.5)) ** 2
    assert np.mean(error / result.var_total) == pytest.approx(1, abs=0.4)


def test_the_plants_noise_is_coloured_as_stated():
    point = {"alpha": 0, "c": 0, "sigma_w_pl": 2.0}
    _, U, Y = spectra("full_loop", point)
    power = np.mean(np.abs(Y - low_pass(0.5) * U) ** 2, axis=0) / 1024
    expected = 4 * (1 - 0.7**2) / np.abs(1 - 0.7 * DELAY) ** 2
    assert (power / expected).reshape(7, -1).mean(axis=1) == pytest.approx(1, abs=0.03)


def test_the_circuits_resonance_falls_and_its_distortion_drowns_as_the_noise_grows():
    design = Excitation(16384, fs=625e3, lines=range(3, 525))
    experiment = Experiment(build_system("circuit"), design)
    frequency = design.excited * 625e3 / 16384
    near = np.abs(frequency - 4800) < 150
    resonances, excess = [], []
    for sigma_w in (0.0, 0.0148, 0.0582):
        point = {"sigma_r": 1.34, "sigma_w": sigma_w, "sigma_nu": 1e-4, "sigma_ny": 1e-4}
        records = experiment.simulate(point, range(16))
        r = experiment.reference(point, range(16))
        result = estimate(r, records.u, records.y, order=4, dof=6)
        resonances.append(np.roots(np.polyfit(frequency[near], (1 / result.G[near]).imag, 1))[0])
        excess.append(10 * np.log10(np.median(result.var_total / result.var_noise)))
    # To second order the mean conductance, and the resonance with it, falls by γ(1 − γ)x²/2.
    assert resonances[0] == pytest.approx(1 / (2 * np.pi * 3.3e3 * 10e-9), rel=0.003)
    fall = 0.75 * 0.25 / 2 * (0.0582 / 0.2) ** 2
    assert 1 - resonances[2] / resonances[0] == pytest.approx(fall, rel=0.3)
    assert excess[0] > 20 and excess[1] > 5 and abs(excess[2]) < 1
