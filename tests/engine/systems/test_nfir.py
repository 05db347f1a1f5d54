import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system, nfir


@pytest.mark.parametrize(
    ("alpha", "sigma_w", "inside", "ratio"),
    [
        (0.3, 0.75, True, 1.1757),
        (0.3, 0.2, False, 1.0968),
        (-0.3, 0.75, False, 1.2690),
        (0.6, 0.0, True, 1 / (1 - 0.36)),
        (0.3, 1.5, True, np.inf),
        (0.9, 1.0, True, np.inf),
        (1.0, 0.0, False, np.inf),
        (1.0, 1.0, False, np.inf),
    ],
)
def test_input_power_and_the_papers_bound(alpha, sigma_w, inside, ratio):
    system, point = build_system("nfir"), {"alpha": alpha, "sigma_w": sigma_w}
    assert nfir.within_paper_bound(alpha, sigma_w) == inside
    assert nfir.input_power_ratio(alpha, sigma_w) == pytest.approx(ratio, abs=1e-4)
    assert system.is_unstable(point) == np.isinf(ratio) == np.isinf(nfir.variance(0, **point))
    if np.isfinite(ratio):
        records = Experiment(system, Excitation()).simulate(point, range(256))
        assert records.u.var() == pytest.approx(ratio, rel=0.01)


@given(st.floats(-1.5, 1.5), st.floats(0, 2))
def test_stability_is_that_of_the_second_moments(alpha, sigma_w):
    """E{u_t², u_t·u_(t−1), u_(t−1)²} follow a linear recursion, since E{w⁴} = 3σ_w⁴."""
    b = alpha * sigma_w**2
    recursion = [[alpha**2, 2 * alpha * b, 3 * b**2], [-alpha, -b, 0], [1, 0, 0]]
    radius = np.abs(np.linalg.eigvals(recursion)).max()
    assert nfir.is_stable(alpha, sigma_w) == (radius < 1) or abs(radius - 1) < 1e-9


def test_bla_and_variance_match_the_scatter_of_single_periods():
    design = Excitation(periods=1, settle=1, fs=50)
    point = {"alpha": 0.3, "sigma_w": 0.75}
    records = Experiment(build_system("nfir"), design).simulate(point, range(400))
    U, Y = (np.fft.rfft(x)[:, design.excited] / 1024 / records.R for x in (records.u, records.y))
    frequency = design.excited * 50 / 1024
    G, variance = nfir.bla(frequency, 0.75, fs=50), nfir.variance(frequency, **point, fs=50)
    error = np.abs(Y.mean(axis=0) / U.mean(axis=0) - G) ** 2
    assert np.mean(error / (variance / 400)) == pytest.approx(1, abs=0.2)
    scatter = np.var(Y - G * U, axis=0) / np.abs(U.mean(axis=0)) ** 2
    assert (scatter / variance).reshape(7, -1).mean(axis=1) == pytest.approx(1, abs=0.05)
