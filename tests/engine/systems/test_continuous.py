import numpy as np
import pytest
from scipy.linalg import expm

from bla_engine.errors import Caveat, InputError
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.simulation.streams import Streams
from bla_engine.systems import build_system

FS = 50.0
LINEAR = {"f0": 5.0, "zeta": 0.2, "c": 0.0, "sigma_w": 0.0}
OMEGA = 2 * np.pi * 5
# A first-order lag, its square, and the same lag again: a Volterra kernel of degree two.
SECOND_DEGREE = "u(t) = r(t)\ndx/dt = a*(u - x)\ndy/dt = b*(x**2 + w - y)"


def duffing(point, design, seeds=range(2), **keys):
    return Experiment(build_system("duffing", **keys), design).simulate(point, seeds)


def frf(records, design):
    U, Y = (np.fft.rfft(x[0])[design.periods * design.excited] for x in (records.u, records.y))
    return Y / U


def test_a_held_reference_gives_the_step_invariant_transform():
    design = Excitation(256, fs=FS, settle=1)
    flow = expm(np.array([[0, 1, 0], [-(OMEGA**2), -0.4 * OMEGA, OMEGA**2], [0, 0, 0]]) / FS)
    z = np.exp(2j * np.pi * design.excited / 256)[:, None, None]
    expected = np.linalg.solve(z * np.eye(2) - flow[:2, :2], flow[:2, 2:])[:, 0, 0]
    found = frf(duffing(LINEAR, design, hold="zoh", oversample=32), design)
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("samples", [256, 255])
def test_a_band_limited_reference_gives_g_of_j_omega_in_closed_loop(samples):
    design = Excitation(samples, periods=1, fs=FS, settle=1)
    s = 2j * np.pi * design.excited * FS / samples
    found = frf(duffing(LINEAR | {"alpha": 0.5}, design, oversample=64), design)
    assert found == pytest.approx(OMEGA**2 / (s**2 + 0.4 * OMEGA * s + OMEGA**2), rel=1e-7)


def test_the_acquisition_keeps_harmonics_above_nyquist_out():
    design = Excitation(64, periods=1, lines=[25], settle=1)
    point = {"a": 1, "b": 1, "sigma_w": 0}

    def at_the_alias(hold):  # the second harmonic, line 50, folds onto line 14
        system = build_system(equations=SECOND_DEGREE, hold=hold)
        return abs(np.fft.rfft(Experiment(system, design).simulate(point, range(1)).y[0])[14])

    assert at_the_alias("band_limited") < 1e-10 * at_the_alias("zoh")


@pytest.mark.parametrize("hold", ["zoh", "band_limited"])
def test_convergence_is_of_fourth_order_under_the_same_noise(hold):
    # Only when the record starts and ends alike is its acquisition as exact as the integration.
    point = {"c": 0.3, "zeta": 0.3, "sigma_w": 0.3 if hold == "zoh" else 0.0}
    design = Excitation(128, settle=1)
    *runs, exact = (duffing(point, design, hold=hold, oversample=n).y for n in (4, 8, 16, 128))
    errors = [np.sqrt(np.mean((y - exact) ** 2)) for y in runs]
    assert -np.diff(np.log2(errors)) == pytest.approx(4, abs=0.15)


def test_duffing_agrees_with_an_adaptive_solver():
    from scipy.integrate import solve_ivp

    design, point = Excitation(32, periods=1, settle=3), {"c": 0.5, "zeta": 0.5, "sigma_w": 0}
    records = duffing(point, design, oversample=32)
    tones, omega = 2j * np.pi * design.excited / 32, 0.2 * np.pi

    def slope(t, x):
        r = 2 * np.real(records.R[1] @ np.exp(tones * t))
        return x[1], omega**2 * (r - x[0] - 0.5 * x[0] ** 3) - omega * x[1]

    times = 96 + np.arange(256) / 8
    y = solve_ivp(slope, (0, 128), [0, 0], "DOP853", times, rtol=1e-10, atol=1e-10).y[0]
    assert records.y[1] == pytest.approx(np.fft.irfft(np.fft.rfft(y)[:16], 32) / 8, abs=1e-6)


def test_a_second_degree_kernel_follows_its_step_invariant_transform():
    """g₂(τ₁, τ₂) = ∫ b·exp(−bs)·g(τ₁ − s)·g(τ₂ − s) ds, where g has step response 1 − exp(−aτ)."""
    a, b, n = 0.7, 1.1, np.arange(-1, 48)
    t1, t2 = np.maximum(n, 0)[:, None], np.maximum(n, 0)
    end = np.minimum(t1, t2)

    def integral(rate):
        return b * np.expm1((rate - b) * end) / (rate - b)

    e1, e2 = np.exp(-a * t1), np.exp(-a * t2)
    h2 = integral(0) - (e1 + e2) * integral(a) + e1 * e2 * integral(2 * a)
    kernel = np.diff(np.diff(h2, axis=0), axis=1)

    system = build_system(equations=SECOND_DEGREE, hold="zoh", oversample=64)
    records = Experiment(system, Excitation(24)).simulate({"a": a, "b": b, "sigma_w": 0}, range(1))
    pasts = [records.u[0, t::-1] for t in range(48)]
    expected = [past @ kernel[: len(past), : len(past)] @ past for past in pasts]
    assert records.y[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("oversample", [7, 600])
def test_process_noise_is_held_between_samples(oversample):
    point = {"a": 0.0, "b": 0.5, "sigma_w": 2.0, "sigma_r": 1.0}
    system = build_system(equations=SECOND_DEGREE, hold="zoh", oversample=oversample)
    y = Experiment(system, Excitation(100)).simulate(point, range(3)).y
    w = Streams(0, point).normals("w", np.arange(3), 199, 2.0)
    pole = np.exp(-0.5)
    assert y[:, 1:] == pytest.approx(pole * y[:, :-1] + (1 - pole) * w, abs=1e-6)


@pytest.mark.parametrize("hold", ["zoh", "band_limited"])
@pytest.mark.parametrize(
    ("point", "oversample", "coarse", "diverged"),
    [
        ({}, 8, False, False),
        ({}, 1, True, False),
        ({"f0": 0.4, "zeta": 0.002, "c": 0}, 8, True, False),  # small errors that pile up
        ({"zeta": 100}, 8, True, True),  # stiff
        ({"zeta": 3000}, 8, True, True),
        ({"c": 1, "sigma_r": 1e4}, 8, True, True),  # stiff only because it is driven hard
        ({"zeta": -0.5, "c": 0}, 8, False, True),  # unstable under any step
        ({"c": -0.5, "sigma_r": 3}, 8, False, True),  # escapes in finite time
        ({"c": 1, "zeta": 0.01, "sigma_r": 3}, 32, False, False),  # chaotic
    ],
)
def test_a_coarse_step_is_told_from_a_wild_system(hold, point, oversample, coarse, diverged):
    records = duffing(point, Excitation(), range(20, 24), hold=hold, oversample=oversample)
    assert records.caveats == (Caveat.COARSE_STEP if coarse else Caveat(0))
    assert records.diverged.any() == diverged


def test_a_fine_grid_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="`oversample`"):
        Experiment(build_system("duffing", oversample=1024), Excitation(2**16))
