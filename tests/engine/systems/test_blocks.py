"""Sampled data, delays, linear blocks and initial states, against exact responses."""

import numpy as np
import pytest
from scipy import signal
from scipy.linalg import expm

from bla_engine import Excitation, build_system
from bla_engine.errors import InputError

FS = 10.0
DESIGN = Excitation(256, fs=FS, settle=2)
S = 2j * np.pi * DESIGN.excited * FS / 256
Z = np.exp(S / FS)
FROM_REST = Excitation(256, fs=FS)

# A resonance with dead time, under a quantised and saturating PI controller
DIGITAL_LOOP = """
y'' + 3*y' + 25*y = 25*delay(u, tau)
e[k] = r[k] - y[k-d]
integral[k] = integral[k-1] + 0.02*e[k]
u[k] = clip(round(8*(r[k] + 0.1*e[k] + integral[k]))/8, -1.5, 1.5)
"""
DELAYED_LOOP = "dy/dt = a*(delay(u, tau) - y); u = r - 0.5*y"


def step_invariant(tau):
    """The resonance behind a hold and a delay of whole + part samples, from its state space."""
    whole, part = divmod(round(tau * FS, 12), 1)
    plant = np.array([[0, 1, 0], [-25, -3, 25], [0, 0, 0]]) / FS
    early, late = expm(plant * part), expm(plant * (1 - part))
    drive = late[:2, 2] + late[:2, :2] @ early[:2, 2] / Z[:, None]
    resolvent = Z[:, None, None] * np.eye(2) - expm(plant)[:2, :2]
    return np.linalg.solve(resolvent, drive[..., None])[:, 0, 0] / Z**whole


def linear_digital_loop(frf, **keys):
    text = DIGITAL_LOOP.replace("clip(round(8*(", "(((").replace("/8, -1.5, 1.5", "")
    return frf(text, DESIGN, **keys)


@pytest.mark.parametrize("tau", [0, 1e-4, 0.011, 0.1, 0.1371, 0.25])
def test_a_digital_loop_gives_the_step_invariant_transform_of_plant_and_dead_time(frf, tau):
    found = linear_digital_loop(frf, hold="zoh", tau=tau, d=0)
    assert found == pytest.approx(step_invariant(tau), rel=1e-3)


@pytest.mark.parametrize("tau", [0, 0.1371])
def test_behind_the_anti_alias_filter_it_gives_g_of_j_omega(frf, tau):
    expected = 25 / (S**2 + 3 * S + 25) * np.exp(-S * tau)
    assert linear_digital_loop(frf, tau=tau, d=2) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("d", [0, 3])
def test_a_nonlinear_controller_runs_once_per_sample_and_leaves_the_plant_exact(simulate, d):
    records = simulate(DIGITAL_LOOP, FROM_REST, hold="zoh", tau=0.2, d=d)
    u, y = records.u[1], records.y[1]
    b, a, _ = signal.cont2discrete(([25], [1, 3, 25]), 1 / FS, "zoh")
    assert y == pytest.approx(signal.lfilter(np.r_[0, 0, b[0]], a, u), abs=1e-5)
    spectrum = np.r_[0, records.R[1], 0]
    r = np.tile(np.fft.irfft(spectrum, norm="forward"), 2)
    e = r - np.r_[np.zeros(d), y][:512]
    assert np.array_equal(u, np.clip(np.rint(8 * (r + 0.1 * e + 0.02 * e.cumsum())) / 8, -1.5, 1.5))
    assert not records.caveats


@pytest.mark.parametrize("a", [1.0, 1e7])
@pytest.mark.parametrize("tau", [0, 1e-6, 0.004, 0.0125, 0.0313, 0.4, 0.777])
def test_any_delay_turns_the_phase_by_omega_tau(frf, a, tau):
    expected = a / (S + a) * np.exp(-S * tau)
    assert frf(DELAYED_LOOP, DESIGN, a=a, tau=tau) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("tau", [0.003, 0.31])
def test_a_delay_may_close_a_loop_without_any_state(frf, tau):
    found = frf("u = r; y(t) = delay(u, 0) + 0.5*y(t - tau)", DESIGN, tau=tau)
    assert found == pytest.approx(1 / (1 - 0.5 * np.exp(-S * tau)), rel=1e-3)


def test_a_delay_longer_than_the_record_never_arrives(simulate):
    assert not simulate(DELAYED_LOOP, a=1, tau=1e9).y.any()


@pytest.mark.parametrize("d", [0, 1, 7, 700])
def test_a_lag_can_be_a_parameter(simulate, d):
    text = "u[t] = r[t]; y[t] = u[t-d] + 0.5*y[t-2*d-1]"
    records = simulate(text, Excitation(1024), range(20), d=d)
    expected = signal.lfilter(np.r_[np.zeros(d), 1], np.r_[1, np.zeros(2 * d), -0.5], records.u)
    assert records.y == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        ("u[t] = r[t]; y[t] = u[t-d]", 1.5, "is 1.5, and must be a whole number"),
        ("u[t] = r[t]; y[t] = u[t-d+1]", 0, "is -1, and must be"),
        ("u[t] = r[t]; y[t] = u[t-d]", 10_001, "to 10,000"),
        ("u[t] = r[t] - y[t]; y[t] = u[t-d]", 0, "algebraic loop"),
        ("u = r - y; y = delay(u, d)", 0, "algebraic loop"),
        ("u = r; y = delay(u, d)", -1, "0 or more"),
    ],
)
def test_an_impossible_delay_is_refused_before_anything_runs(text, value, message):
    with pytest.raises(InputError, match=message):
        build_system(equations=text).check("d", value)


def with_coefficients(block, order):
    b, a = (", ".join(f"{name}{i}" for i in range(order + 1)) for name in "ba")
    return f"u = r; y = {block}([{b}], [{a}], u)"


def coefficients(b, a):
    b = np.r_[np.zeros(len(a) - len(b)), b]
    return {
        f"{name}{i}": c for name, row in zip("ba", (b, a), strict=True) for i, c in enumerate(row)
    }


@pytest.mark.parametrize("fs", [1e-3, 1e6])
@pytest.mark.parametrize(
    "design_filter",
    [
        lambda edge: signal.butter(8, edge, analog=True),
        lambda edge: signal.cheby1(8, 1, 4 * edge, analog=True),
        lambda edge: signal.butter(4, [edge, 3 * edge], "bandpass", analog=True),
        lambda edge: signal.butter(8, 1e4 * edge, analog=True),  # stiff
    ],
)
def test_an_eighth_order_filter_in_s_is_right_at_every_line(frf, design_filter, fs):
    design, (b, a) = Excitation(256, fs=fs, settle=3), design_filter(0.6 * fs)
    expected = signal.freqs(b, a, 2 * np.pi * design.excited * fs / 256)[1]
    found = frf(with_coefficients("tf", 8), design, **coefficients(b, a))
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("edge", [0.05, 0.5])
def test_an_eighth_order_filter_in_z_agrees_with_its_sections(simulate, edge):
    b, a = signal.butter(8, edge)
    records = simulate(with_coefficients("filter", 8), FROM_REST, **coefficients(3 * b, 3 * a))
    expected = signal.sosfilt(signal.butter(8, edge, output="sos"), records.u)
    assert records.y == pytest.approx(expected, abs=1e-6)


def test_models_from_python_control_can_be_pasted_in(simulate):
    control = pytest.importorskip("control")
    plant = control.tf([2, 6], [1, 3, 4, 0])
    controller = control.c2d(control.tf([0.5, 0.25], [0.2, 1]), 1 / FS, "tustin")
    (num, den), (b, a) = ((m.num[0][0].tolist(), m.den[0][0].tolist()) for m in (plant, controller))
    text = f"y = tf({num}, {den}, u); u[k] = filter({b}, {a}, r[k] - y[k])"
    records = simulate(text, DESIGN, hold="zoh")
    closed = control.feedback(control.c2d(plant, 1 / FS) * controller)
    found = np.fft.rfft(records.y[0], norm="forward")[2 * DESIGN.excited] / records.R[0]
    assert found == pytest.approx(closed(Z), rel=1e-3)


def test_initial_states_are_expressions_and_the_past_of_a_delayed_signal(simulate):
    text = "u = r; x'' + 4*x = 0*u; x(0) = 2*a; x'(0) = b; b = a + 1; y = delay(x, 0.55)"
    y = simulate(text, FROM_REST, hold="zoh", a=1.5).y[1]
    t = np.maximum(np.arange(512) / FS - 0.55, 0)
    assert y == pytest.approx(3 * np.cos(2 * t) + 1.25 * np.sin(2 * t), abs=1e-4)


def test_a_discrete_signal_starts_from_its_initial_values(simulate):
    text = "u[t] = r[t]; y[t+1] = y[t]/y[t-1] + y[t-d]/4 + u[t]/100; y[0] = 4; y[-2] = a"
    records = simulate(text, FROM_REST, a=2, d=3)
    y = [2, 2, 4, 4]
    for u in records.u[1, :-1]:
        y.append(y[-1] / y[-2] + y[-4] / 4 + u / 100)
    assert records.y[1] == pytest.approx(y[3:], rel=1e-9)


def test_a_sampled_signal_starts_from_its_initial_value(simulate):
    text = "u[k] = r[k]; z[k] = z[k-1]/2; z[0] = 8; x' = z; x(0) = 1; y[k] = x[k-1]"
    y = simulate(text, FROM_REST, hold="zoh").y[0]
    assert y[:5] == pytest.approx([1, 1, 1.8, 2.2, 2.4])
