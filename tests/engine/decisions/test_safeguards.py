"""Every allowance in the tests is needed: each case is right with it, and wrong without it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from known_systems import CASES, Case, dynamic

from bla_engine import Excitation, multisine
from bla_engine.decisions import compare_levels, judge
from bla_engine.errors import Caveat, Probed
from bla_engine.estimators.api import summarise
from bla_engine.estimators.settings import Settings

LPM, ROBUST = Settings("fast_lpm"), Settings("robust")
SHORT = Excitation(samples=256)

# A lag and an optional second one or integrator, with noise wherever it can enter.
SLOW = """
c[t] = r[t] - alpha*(y[t] + sensor*w[t])
u[t] = c[t] + limit*(clip(c[t], -1, 1) - c[t])
x[t] = first*x[t-1] + (1 - first)*(u[t-1] + square*u[t-1]**2 + disturbance*w[t])
y[t] = second*y[t-1] + 0.1*x[t]
"""
REACTOR = """
k = 7.2e10*exp(-8750/T)
dCa/dt = (1 - Ca) - k*Ca
dT/dt = (350 - T) + 209.2*k*Ca + 2.092*(u - T)
u = r
y = T
"""
BURIED = "u[t] = r[t] + 0.3*w[t]; y[t] = 0.95*y[t-1] + u[t-1]*(1 + w_gain[t])"
LOW_MODE = "y[t] = 2.523*y[t-1] - 2.089*y[t-2] + 0.554*y[t-3] + 0.011*u[t-1]; u[t] = r[t]"
VAN_DER_POL = "dy/dt = v; dv/dt = (1 - y**2)*v - y + u; u = r"


def slow(settings=None, excitation=SHORT, **parameters):
    return Case("", SLOW, {"sigma_w": 1.0, **parameters}, excitation, settings or Settings("auto"))


def simulated(case, seeds, repeats=1, *, probed=False, **options):
    """Return a function that gives the decisions of several root seeds.

    Unless `probed`, the sums are as a measurement has them, without what a simulation finds out.
    """

    @cache
    def sums():
        found = [
            [case.summarise(s, range(seeds), root) for s in case.levels] for root in range(repeats)
        ]
        bare = {} if probed else {"probed": Probed(0), "caveats": Caveat(0)}
        return [[replace(level, **bare) for level in levels] for levels in found]

    return lambda: [
        judge(compare_levels(levels, case.levels, case.frequency, measured=True, **options))
        for levels in sums()
    ]


def with_hum():
    rng, t, levels = np.random.default_rng(0), np.arange(512), []
    for sigma in (1.0, 2.0):
        r = multisine(SHORT, sigma, seeds=16)
        u = np.tile(r, 2)
        hum = 0.02 * np.sin(2 * np.pi * 50 * t / 256 + rng.uniform(0, 7, (16, 1)))
        levels.append(summarise(r, u, u + hum + rng.normal(0, 0.01, u.shape), None, ROBUST))
    return [judge(compare_levels(levels, (1, 2), SHORT.excited / 256, measured=True))]


def nothing(values, *_):
    return np.zeros(np.shape(values), bool)


def noise_peak(radius):
    poles = {"c1": 2 * radius * np.cos(2 * np.pi * 40 / 256), "c2": -(radius**2)}
    return dynamic("", direct=1, excitation=SHORT, **poles)


# What is switched off, by what, the decisions, and the answer that is then given wrongly.
SAFEGUARDS = {
    "mains hum": ("distortion.spurs", lambda powers: nothing(powers[0]), with_hum, "type_i", "yes"),
    "leakage at a peak of the noise": (
        "leakage.blur", lambda spectra, *_: 0 * spectra,
        simulated(noise_peak(0.96), 3000, probed=True), "type_i", "yes",
    ),
    "an integrator behind a slow lag": (
        "leakage.excess_in_total", lambda settle: 0.0,
        simulated(slow(first=0.995, second=1, disturbance=1), 1000, probed=True), "type_i", "yes",
    ),
    "leakage behind a nonlinear actuator": (
        "input_noise._changes", lambda *_: False,
        simulated(
            slow(first=0.9, second=0.9, alpha=1, sensor=0.3, limit=1), 400, probed=True
        ), "type_ii", "yes",
    ),
    "Type II beneath an actuator's leakage": (
        "input_noise.dilution", lambda foreign, ratio: 0.0,
        simulated(Case("II", BURIED, {"sigma_w": 1, "sigma_w_gain": 0.003}, SHORT), 100,
                  probed=True),
        "type_ii", "no",
    ),
    "input noise as the BLA changes": (
        "input_noise.through_input", lambda low, high, ratio: 0 * ratio.errors,
        simulated(CASES["saturation, input and output noise"], 16), "type_ii", "yes",
    ),
    "a gain that wanders between records": (
        "level.drift_share", lambda residual, counts: None,
        simulated(CASES["slowly wandering gain"], 100), "type_i", "yes",
    ),
    "a gain that wanders within one record": (
        "distortion.WANDERING_GAIN", 1.0,
        simulated(replace(CASES["slowly wandering gain"], settings=LPM), 1, 25), "type_i", "yes",
    ),
    "impulsive noise in one record": (
        "noise.UNSEEN_KURTOSIS", 3.0,
        simulated(replace(CASES["impulsive noise, w³"], settings=LPM), 1, 20), "type_ii", "yes",
    ),
    "a transient that poses as noise": (
        "level.transient_ceiling", lambda misfit, noise, *_: 0 * noise,
        simulated(slow(ROBUST, first=0.9, sigma_ny=1e-4), 16), "type_ii", "yes",
    ),
    "a transient too sharp for a local fit": (
        "level.unfitted_transient", lambda noise, *_: 0 * noise,
        simulated(Case("", LOW_MODE, {"sigma_ny": 0.001}, SHORT, LPM), 100), "type_ii", "yes",
    ),
    "a transient slower than a period": (
        "distortion.SLOW_TRANSIENT", 0.0,
        simulated(slow(ROBUST, first=0.9985, r_dc=3, sigma_ny=1e-5), 16), "type_i", "yes",
    ),
    "a mode that rings in one record": (
        "roughness.SHAPE_SHOWS", np.inf,
        simulated(replace(CASES["lightly damped resonance"], settings=LPM), 1, 10),
        "type_ii", "yes",
    ),
    "a start far from the working point": (
        "compare.LARGE_TRANSIENT", np.inf,
        simulated(
            Case(
                "I", REACTOR, {"r_dc": 300, "sigma_ny": 0.01}, Excitation(fs=20, band=(0.02, 3)),
                LPM, (0.5, 1.0),
            ), 100,
        ), "type_i", "no",
    ),
    "a limit cycle": (
        "rules.NOT_REPEATING", np.inf,
        simulated(
            Case("I", VAN_DER_POL, {"sigma_ny": 0.01}, Excitation(fs=2), LPM, (0.1, 0.2)), 32,
            can_interact=False,
        ), "type_i", "no",
    ),
    "distortion that a linear plant passes on": (
        "gaps._input_between_lines", lambda level: np.zeros(level.sums.summary.gap_lines.size),
        simulated(
            slow(excitation=replace(SHORT, band=(0, 0.15)), first=0.5, limit=1, sigma_ny=1e-4), 16,
            probed=True,
        ), "type_i", "yes",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_each_safeguard_prevents_a_wrong_verdict(name, monkeypatch):
    target, switched_off, decisions, verdict, wrong = SAFEGUARDS[name]
    assert wrong not in [getattr(decision, verdict) for decision in decisions()]
    monkeypatch.setattr(f"bla_engine.decisions.{target}", switched_off)
    assert wrong in [getattr(decision, verdict) for decision in decisions()]


@pytest.mark.parametrize("radius", [0.975, 0.985, 0.9995])
def test_noise_that_rings_for_longer_than_a_period_is_no_distortion(radius):
    [decision] = simulated(noise_peak(radius), 1000, probed=True)()
    assert decision.type_i == "no"
