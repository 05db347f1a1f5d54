"""Ordinary loops that invite a wrong verdict, run as a user would: at the default settings."""

import numpy as np
import pytest

import sweeps
from bla_engine.estimators.confidence import radius

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.BlaWarning")

# The verdicts of every row, and the cause of those that are undecided.
VERDICTS = {
    "held_reference": ("no", "no", None),
    "integrator": ("no", "no", None),
    "long_delay": ("no", "no", None),
    "noise_free_lag": ("no", "no", None),
    "pendulum": ("yes", "no", None),
    "quantised_controller": ("no", "no", None),
    "reactor": ("yes", "no", None),
    "relay": ("undecided", "undecided", "fixed_input"),
    "servo": ("no", "no", None),
    "stiff_motor": ("no", "no", None),
    "van_der_pol": ("undecided", "no", "never_settles"),
}
RESPONSES = {
    "long_delay": lambda z: 0.2 * z**-200 / (1 - 0.8 / z),
    "resonance": lambda z: 0.35894402 / (z - 1.52296736 + 0.88191138 / z),
}


@pytest.mark.parametrize("name", VERDICTS)
def test_each_case_gets_its_verdicts(name, system_cases_dir, client, tmp_path):
    sweeps.run(system_cases_dir / f"{name}.toml", out=tmp_path, client=client)
    rows = sweeps.decision_table(tmp_path)
    assert {(row["type_i"], row["type_ii"], row["cause"]) for row in rows} == {VERDICTS[name]}
    assert not any("drifts" in row["reason"] for row in rows)


@pytest.mark.parametrize("name", RESPONSES)
def test_the_circles_hold_the_true_response(name, system_cases_dir, client, tmp_path):
    results = sweeps.run(system_cases_dir / f"{name}.toml", out=tmp_path, client=client)
    error = abs(results.G - RESPONSES[name](np.exp(2j * np.pi * results.frequency)))
    inside = error <= radius(results.var_total, results.dof_total, 0.95)
    assert 0.92 < inside.mean() < 0.98  # three standard deviations, for 511 lines
