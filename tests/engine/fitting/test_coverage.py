"""A quick part of benchmarks/fit_coverage.py, and the fit against outside results."""

import numpy as np
import pytest
from fit_coverage import study
from scipy import stats

from bla_engine import fit


def inside(case, systems):
    errors, poor = study(case, range(systems))
    return np.abs(errors) < 1.96, poor


@pytest.mark.parametrize(
    ("case", "systems"),
    [
        ("known variance", 100),
        ("variance of 2 to 8 estimates", 20),
        ("three outputs, shared noise", 50),
        ("closed loop", 30),
        ("static distortion", 30),
        ("cubic spring", 60),
    ],
)
def test_intervals_hold_the_truth(case, systems):
    held, poor = inside(case, systems)
    low = stats.binom.ppf(0.001, held.size, 0.94)
    high = stats.binom.ppf(0.999, held.size, 0.96)
    assert low <= held.sum() <= high
    assert not [note for model in poor for note in model.notes if "cost is far above" in note]


@pytest.mark.parametrize("case", ["cubic spring", "closed loop"])
def test_g_and_its_variance_alone_are_not_enough(case):
    held, _ = inside(f"{case}, from arrays", 50)
    assert held.sum() < stats.binom.ppf(0.001, held.size, 0.94)


@pytest.mark.parametrize("order", [4, "auto"])
def test_the_toolboxs_poles_are_matched(reference_dir, order):
    data = np.load(reference_dir / "mimo" / "i_fit_2x2.npz")
    model = fit(data["lines"] / data["N"], data["G"], data["var_total"], order, fs=1)
    np.testing.assert_allclose(np.sort(model.poles), np.sort(data["poles"]), rtol=0, atol=1e-6)
    assert model.cost == pytest.approx(data["cost"], rel=1e-9)
    powers = np.exp(-2j * np.pi * np.outer(np.arange(5), data["lines"]) / data["N"])
    expected = data["b"] @ powers / (data["a"] @ powers)
    np.testing.assert_allclose(model.response(data["lines"] / data["N"]), expected, atol=1e-6)


def test_a_correction_that_does_not_converge_makes_a_fit_poor():
    """In this loop the input at the resonance is nearly all disturbance."""
    _, [model] = study("closed loop", range(144, 145))
    assert "did not converge" in model.notes[-1]
