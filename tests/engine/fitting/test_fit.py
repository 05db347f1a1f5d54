"""The fit against systems whose poles are known, and against independent solvers."""

import warnings

import numpy as np
import pytest
from scipy import optimize

from bla_engine import BlaWarning, InputError, fit

pytestmark = pytest.mark.filterwarnings("error")

LINEAR = np.arange(1.0, 301.0)
SEVEN_DECADES = np.geomspace(1e-2, 1e5, 300)


def pair(hertz, damping):
    upper = 2 * np.pi * hertz * complex(-damping, np.sqrt(1 - damping**2))
    return [upper, upper.conjugate()]


def response(frequency, poles, zeros=(), fs=None):
    """Poles and zeros are given in s; with fs they are mapped to z."""
    s, poles, zeros = 2j * np.pi * frequency[:, None], np.array(poles), np.array(zeros)
    if fs:
        s, poles, zeros = (np.exp(each / fs) for each in (s, poles, zeros))
    return np.prod(s - zeros, axis=1) / np.prod(s - poles, axis=1)


def noisy(G, level, seed=0):
    """Return G with errors of `level` times its size, and their variance."""
    noise = np.random.default_rng(seed).normal(scale=0.5**0.5, size=(*G.shape, 2)) @ [1, 1j]
    return G * (1 + level * noise), np.abs(level * G) ** 2


def distances(found, true):
    """Match found to true roots. Return their distances, and the found ones' positions."""
    apart = np.abs(np.subtract.outer(true, found))
    rows, columns = optimize.linear_sum_assignment(apart)
    assert len(rows) == len(true) == len(found)
    return apart[rows, columns], columns


def comb(hertz, damping):
    return [root for each in hertz for root in pair(each, damping)]


SYSTEMS = {
    "resonance": (LINEAR, pair(70, 0.05), []),
    "narrower than a line": (LINEAR, pair(70.4, 0.001), [-100]),
    "integrator": (LINEAR, [0, -200], []),
    "unstable": (LINEAR, [*pair(40, -0.1), 300], [-50]),
    "overdamped": (LINEAR, [-30, -900], []),
    "close modes": (LINEAR, comb([100, 103], 0.01), pair(101.5, 0.01)),
    "above the band": (LINEAR, comb([50, 400], 0.05), [700]),
    "seven decades": (SEVEN_DECADES, [*comb([0.05, 20, 3e4], 0.03), -4, -5e3], [-0.9]),
    "order 30": (LINEAR, comb(np.arange(15) * 19 + 15, 0.01), comb(np.arange(14) * 19 + 27, 0.01)),
    "order 30, seven decades": (
        SEVEN_DECADES,
        comb(np.geomspace(0.03, 3e4, 15), 0.05),
        comb(np.geomspace(0.05, 2e4, 13), 0.1),
    ),
}
CASES = [(name, None) for name in SYSTEMS] + [
    (name, fs) for name in SYSTEMS if SYSTEMS[name][0] is LINEAR for fs in (1e3, 1e5)
]


@pytest.mark.parametrize(("name", "fs"), CASES)
def test_exact_data_give_exact_poles(name, fs):
    frequency, poles, zeros = SYSTEMS[name]
    G = response(frequency, poles, zeros, fs)
    model = fit(frequency, G, 0, len(poles), fs)
    apart, _ = distances(model.poles if fs is None else fs * np.log(model.poles), poles)
    assert (apart < 1e-6 * (np.abs(poles) + frequency[0])).all()
    between = np.sqrt(frequency[1:] * frequency[:-1])
    np.testing.assert_allclose(model.response(between), response(between, poles, zeros, fs), 1e-6)


@pytest.mark.parametrize("name", SYSTEMS)
def test_noisy_data_give_poles_within_their_errors(name):
    frequency, poles, zeros = SYSTEMS[name]
    model = fit(frequency, *noisy(response(frequency, poles, zeros), 0.01), len(poles))
    apart, at = distances(model.poles, poles)
    assert (apart < 4 * model.poles_std[at]).all()
    assert (model.poles_std[at] < 0.02 * (np.abs(poles) + 2 * np.pi * frequency[0])).all()
    assert model.cost == pytest.approx(model.expected_cost, abs=4 * 300**0.5)


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize("name", [name for name in SYSTEMS if "30" not in name])
def test_the_order_is_found(name, level):
    frequency, poles, zeros = SYSTEMS[name]
    assert fit(frequency, *noisy(response(frequency, poles, zeros), level)).order == len(poles)


def test_noise_does_not_pass_for_a_mode():
    G, orders = response(LINEAR[::3], pair(70, 0.05)), []
    for seed in range(40):
        measured, variance = noisy(G, 0.01, seed)
        variance *= np.random.default_rng([seed, 1]).gamma(7, 1 / 7, len(G))
        orders.append(fit(LINEAR[::3], measured, variance, dof=7).order)
    assert orders == [2] * 40


def test_a_gain_has_order_zero():
    model = fit(LINEAR, *noisy(np.full(300, -3.0 + 0j), 0.01))
    assert (model.order, len(model.frequency)) == (0, 0)
    assert model.gain == pytest.approx(-3, abs=0.005)


def test_the_minimum_and_its_errors_are_those_of_a_general_solver():
    def model_of(p):
        gain, zero, hertz, damping, delay = p
        s, omega = 2j * np.pi * LINEAR, 2 * np.pi * hertz
        return gain * (s - zero) / (s**2 + 2 * damping * omega * s + omega**2) * np.exp(-s * delay)

    truth = [5.0, -400.0, 70.0, 0.1, 0.004]
    G, variance = noisy(model_of(truth), 0.05)
    variance *= 1.3  # or a cost that is high by chance would widen the errors
    best = optimize.least_squares(
        lambda p: ((G - model_of(p)) / np.sqrt(variance)).view(float),
        truth,
        x_scale="jac",
        ftol=1e-14,
    )
    std = np.sqrt(np.diag(np.linalg.inv(2 * best.jac.T @ best.jac)))
    model = fit(LINEAR, G, variance, 2, numerator_order=1, delay="auto", dof=np.inf)
    found = [model.gain, model.zeros[0], model.frequency[0], model.damping[0], model.delay]
    assert np.abs((found - best.x) / std).max() < 1e-3
    errors = [model.zeros_std[0], model.frequency_std[0], model.damping_std[0], model.delay_std]
    np.testing.assert_allclose(errors, std[1:], rtol=1e-3)
    assert model.cost == pytest.approx(2 * best.cost)
    np.testing.assert_allclose(model.residual, (G - model.response(LINEAR)) / np.sqrt(variance))


def test_vector_fitting_agrees_under_equal_weights():
    skrf = pytest.importorskip("skrf")
    G = response(LINEAR, comb([40, 170], 0.03), pair(90, 0.02))
    G = G / np.abs(G).max() + noisy(np.ones(300), 1e-4)[0] - 1
    other = skrf.vectorFitting.VectorFitting(
        skrf.Network(frequency=skrf.Frequency.from_f(LINEAR, unit="hz"), s=G)
    )
    with warnings.catch_warnings(action="ignore"):  # about passivity
        other.vector_fit(n_poles_real=0, n_poles_cmplx=2)
    model = fit(LINEAR, G, 1e-8, 4)
    upper = model.poles.imag > 0
    apart, at = distances(model.poles[upper], other.poles)
    assert (apart < 0.2 * model.poles_std[upper][at]).all()


@pytest.mark.parametrize(("delay", "fs"), [(3e-4, None), (0.4, None), (0.0123, 700), (-0.02, 700)])
def test_a_delay_is_found(delay, fs):
    G = response(LINEAR, [*pair(70, 0.05), -90], [-300], fs) * np.exp(-2j * np.pi * LINEAR * delay)
    model = fit(LINEAR, *noisy(G, 0.01), 3, fs, delay="auto")
    lag = 2 / fs if fs else 0  # in z, two poles more than zeros are a delay of two samples
    assert model.numerator_order == 1
    assert abs(model.delay - delay - lag) < 4 * model.delay_std < 1e-4
    known = fit(LINEAR, *noisy(G, 0.01), 3, fs, delay=delay)
    assert known.delay_std == 0
    assert abs(known.frequency[1] - 70) < 4 * known.frequency_std[1] < 0.1


def test_channels_share_poles_though_none_shows_them_all():
    low, high = (response(LINEAR, pair(hertz, 0.03)) for hertz in (40, 150))
    G, variance = noisy(np.array([[low, 0 * low, 1e6 * high], [high, -low, low + high]]), 0.01)
    G[1, 1, :100] = np.nan
    model = fit(LINEAR, G, variance)
    assert (np.abs(model.frequency - [40, 150]) < 4 * model.frequency_std).all()
    assert model.zeros.shape == (2, 3, 4)
    assert not model.response(LINEAR)[0, 1].any()
    np.testing.assert_allclose(model.response(LINEAR)[1, 1], -low, rtol=0.05)


def test_unusable_lines_are_left_out_and_order_is_free():
    frequency = np.arange(301.0)
    with np.errstate(all="ignore"):
        G, variance = noisy(response(frequency, [0, *pair(70, 0.05)]), 0.01)  # infinite at DC
    G[10:20], variance[30], variance[31] = np.nan, np.nan, np.inf
    good = np.isfinite(G) & np.isfinite(variance)
    expected = fit(frequency[good], G[good], variance[good], 3)
    shuffled = np.random.default_rng(0).permutation(301)
    model = fit(frequency[shuffled], G[shuffled], variance[shuffled], 3)
    np.testing.assert_allclose(model.poles, expected.poles)
    assert (np.isfinite(model.residual) == good[shuffled]).all()


def test_one_zero_variance_among_noisy_lines_does_not_rule_the_fit():
    G, variance = noisy(response(LINEAR, pair(70, 0.05)), 0.05)
    expected = fit(LINEAR, G, variance, 2)
    variance[[3, 69, 200]] = 0
    model = fit(LINEAR, G, variance, 2)
    assert model.frequency == pytest.approx(expected.frequency, abs=expected.frequency_std[0] / 5)


def test_variances_that_truly_jump_keep_their_weights():
    G = response(LINEAR, pair(70, 0.05))
    G, variance = noisy(G, 10 ** np.random.default_rng(1).uniform(-4, -1, 300))
    exact = fit(LINEAR, G, variance, 2, dof=np.inf)
    np.testing.assert_allclose(fit(LINEAR, G, variance, 2).frequency_std, exact.frequency_std)


@pytest.mark.parametrize(("hertz", "units"), [(1e-6, 1e-12), (1e9, 1e15)])
def test_units_do_not_matter(hertz, units):
    G, variance = noisy(response(LINEAR, comb([40, 170], 0.03)), 0.01)
    plain = fit(LINEAR, G, variance, 4)
    model = fit(hertz * LINEAR, units * G, units**2 * variance, 4)
    np.testing.assert_allclose(model.frequency_std / hertz, plain.frequency_std, rtol=1e-5)
    np.testing.assert_allclose(model.response(hertz * LINEAR) / units, plain.response(LINEAR), 1e-6)


@pytest.mark.parametrize(
    ("poles", "hertz", "damping"),
    [
        (pair(40, -0.1), [40], [-0.1]),
        ([-2 * np.pi * 5, 2 * np.pi * 90], [5, 90], [1, -1]),
        ([-2 * np.pi * 30] * 2, [30], [1]),
        ([-2 * np.pi * 29, -2 * np.pi * 31], [899**0.5], [30 / 899**0.5]),
    ],
)
@pytest.mark.parametrize("fs", [None, 700.0])
def test_modes(poles, hertz, damping, fs):
    model = fit(LINEAR, *noisy(response(LINEAR, poles, fs=fs), 0.01), 2, fs)
    assert len(model.frequency) == len(hertz)
    assert (np.abs(model.frequency - hertz) < 4 * model.frequency_std).all()
    assert (np.abs(model.damping - damping) <= 4 * model.damping_std).all()
    assert (model.damping_std < 0.01).all()


@pytest.mark.parametrize("poles", [[0, 0], [-200] * 3, 2 * pair(70, 0.1)])
@pytest.mark.parametrize("level", [0, 0.01])
def test_repeated_poles_are_all_needed(poles, level):
    model = fit(LINEAR, *noisy(response(LINEAR, poles), level))
    assert model.order == len(poles)
    assert model.supported.all()
    assert model.poles.mean() == pytest.approx(np.mean(poles), abs=500 * level + 1e-6)


def test_rounding_in_exact_data_is_not_fitted():
    G = response(LINEAR, [-5, -9, -14, -20, -27, -35, -44, -54])
    through_fft = np.fft.rfft(np.fft.irfft(np.append(0, G), 1000))[1:301]
    assert fit(LINEAR, through_fft, 0).order <= 8


def test_the_sign_of_an_integrators_damping_is_in_doubt():
    model = fit(LINEAR, response(LINEAR, [0]) + 1e-9, 1e-8, 1)
    assert model.frequency[0] < model.frequency_std[0]
    assert model.damping_std[0] > 0.9


def test_a_pure_delay_in_z_needs_no_poles():
    z = np.exp(2j * np.pi * LINEAR / 700)
    G = 1 / z + 0.5 / z**2
    model = fit(LINEAR, G, 0, 0, 700, numerator_order=2)
    np.testing.assert_allclose(model.response(LINEAR), G)
    np.testing.assert_allclose(fit(LINEAR, G, 0, 2, 700).response(LINEAR), G)


def test_too_low_an_order_is_called_poor():
    G, variance = noisy(response(LINEAR, comb([40, 170], 0.03), pair(150, 0.03)), 0.01)
    with pytest.warns(BlaWarning, match="poor.*higher order"):
        model = fit(LINEAR, G, variance, 2)
    assert model.poor
    assert model.cost > 100 * model.expected_cost


def test_a_smooth_misfit_does_not_excuse_itself():
    G, variance = noisy(response(LINEAR, pair(70, 0.05)), 0.01)
    with pytest.warns(BlaWarning, match="poor"):
        model = fit(LINEAR, G * (1 + 0.015 * np.exp(0.1j * LINEAR)), variance, 2)
    assert model.cost < 3.5 * model.expected_cost


def test_an_understated_variance_is_called_poor_and_errors_widen():
    G, variance = noisy(response(LINEAR, pair(70, 0.05)), 0.01)
    with pytest.warns(BlaWarning, match="understated"):
        model = fit(LINEAR, G, variance / 100, 2)
    assert model.frequency_std == pytest.approx(fit(LINEAR, G, variance, 2).frequency_std, rel=0.1)


def test_spare_modes_are_marked_and_come_last():
    with pytest.warns(BlaWarning, match="do not support"):
        model = fit(LINEAR, *noisy(response(LINEAR, pair(270, 0.05), [-9, -900]), 0.01), 6)
    assert model.supported.tolist() == [True] + [False] * (len(model.frequency) - 1)
    assert abs(model.frequency[0] - 270) < 4 * model.frequency_std[0]
    assert "not supported" in repr(model)


def test_smoothing_does_not_shrink_the_errors():
    G = response(LINEAR, pair(120, 0.3))
    rough, variance = noisy(G, 0.02)
    smooth = G + np.convolve(rough - G, np.ones(7) / 7, "same")
    with pytest.warns(BlaWarning, match="correlated"):
        model = fit(LINEAR, smooth, variance / 7, 2)
    assert model.frequency_std == pytest.approx(fit(LINEAR, rough, variance, 2).frequency_std, 0.3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": -1}, "whole number"),
        ({"order": 2.5}, "whole number"),
        ({"order": "2"}, "whole number"),
        ({"numerator_order": 1000}, "numerator order"),
        ({"delay": np.nan}, "time in seconds"),
        ({"fs": 0}, "positive rate"),
        ({"fs": 1}, "above fs/2"),
        ({"dof": 0}, "positive number"),
        ({"tolerance": -1}, "relative error"),
        ({"frequency": -LINEAR}, "not negative"),
        ({"frequency": 1j * LINEAR}, "must be real"),
        ({"frequency": np.ones(300)}, "two frequencies"),
        ({"G": np.ones((300, 2))}, "last axis"),
        ({"G": np.zeros(300)}, "zero at every line"),
        ({"G": ["a"] * 300}, "array of numbers"),
        ({"G": np.where(LINEAR < 4, 1, np.nan)}, "3 usable lines are too few"),
        ({"variance": None}, "needs the variance"),
        ({"variance": np.nan}, "nothing to fit"),
        ({"variance": -20}, "not decibels"),
        ({"variance": np.ones(7)}, "one variance per value"),
        ({"replicates": np.ones((1, 300))}, "two or more"),
    ],
)
def test_bad_input_is_refused(change, message):
    arguments = {"frequency": LINEAR, "G": np.ones(300), "variance": 1.0, "order": 2}
    with pytest.raises(InputError, match=message):
        fit(**arguments | change)


@pytest.mark.parametrize("fs", [None, 700.0])
@pytest.mark.parametrize("numerator_order", [1, 3])
def test_conversions_keep_the_response(fs, numerator_order):
    control = pytest.importorskip("control")
    poles, rng = [*pair(70, 0.05), -90], np.random.default_rng(0)
    G = np.array([response(LINEAR, poles, [zero], fs) for zero in rng.uniform(-900, 900, 6)])
    G = G.reshape(2, 3, -1) * (np.exp(-2j * np.pi * LINEAR * 3 / fs) if fs else 1)
    delay = (6 - numerator_order) / fs if fs else 0
    model = fit(LINEAR, G, 0, 3, fs, numerator_order=numerator_order, delay=delay)
    omega = 2 * np.pi * LINEAR
    for system in (model.to_control(), model.to_control(state_space=True)):
        assert system.dt == (1 / fs if fs else 0)
        np.testing.assert_allclose(control.frequency_response(system, omega).frdata, G, rtol=1e-6)
    np.testing.assert_allclose(model.to_scipy(1, 2).freqresp(omega / (fs or 1))[1], G[1, 2], 1e-6)
    with pytest.raises(InputError, match=r"to_scipy\(0, 0\)"):
        model.to_scipy()


def test_conversions_say_what_they_lose():
    control = pytest.importorskip("control")
    frequency, poles, zeros = SYSTEMS["order 30"]
    G = response(frequency, poles, zeros, 5e3)
    model = fit(frequency, G, 0, 30, 5e3)
    with pytest.warns(BlaWarning, match="state_space=True"):
        model.to_control()
    chain = control.frequency_response(model.to_control(state_space=True), 2 * np.pi * frequency)
    np.testing.assert_allclose(chain.frdata[0, 0], G, rtol=1e-5)
    delayed = response(LINEAR, [-90]) * np.exp(-0.02j * np.pi * LINEAR)
    with pytest.warns(BlaWarning, match="0.01 s is left out"):
        fit(LINEAR, delayed, 0, 1, delay=0.01).to_scipy()
