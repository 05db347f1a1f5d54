"""What `estimate` accepts and refuses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bla_engine import BlaWarning, InputError, estimate
from bla_engine.estimators.settings import METHODS, Settings, gap_lines

pytestmark = pytest.mark.filterwarnings("error")

N = 256
LINES = np.arange(3, 100, 2)
PLANT = ([0, 1.0], [1, -0.3])


@pytest.fixture
def data(lab):
    _, r = lab.reference(3, N, LINES)
    u, y = lab.drive(r, 2, PLANT, noise=0.01, settle=1)
    return {"r": r, "u": u, "y": y, "lines": LINES}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"y": d["y"][:, 1:]}, "same shape"),
        (lambda d: {"r": d["r"][:2]}, "2 realisations"),
        (lambda d: {"u": d["u"][:, 1:], "y": d["y"][:, 1:]}, "whole number of periods"),
        (lambda d: {"u": d["u"][:, :99], "y": d["y"][:, :99]}, "whole number of periods"),
        (lambda d: {"r": d["r"][0, :, None]}, "time last"),
        (lambda d: {"u": d["u"].reshape(3, 2, N)}, "time last"),
        (lambda d: {"y": np.where(np.arange(2 * N) == 5, np.nan, d["y"])}, r"y\[0, 5\] is NaN"),
        (lambda d: {"y": np.ma.masked_greater(d["y"], 0)}, "masked"),
        (lambda d: {"u": d["u"] + 0j}, "real numbers"),
        (lambda d: {"u": [[1, 2, 3], [1, 2]]}, "differ in length"),
        (lambda d: {"u": 0 * d["u"]}, "u is constant"),
        (lambda d: {"r": np.tile(d["r"], 2)}, "single period"),
        (lambda d: {"lines": LINES + 1}, "does not excite line 4"),
        (lambda d: {"lines": LINES[::-1]}, "must rise"),
        (lambda d: {"lines": [3, 3, 5]}, "must rise"),
        (lambda d: {"lines": [0, 3]}, "1 … 127"),
        (lambda d: {"lines": [3, 128]}, "1 … 127"),
        (lambda d: {"lines": []}, "one or more"),
        (lambda d: {"lines": LINES / N}, "not frequencies"),
        (lambda d: {"dof": 60}, "`dof` = 60"),
        (lambda d: {"dof": 200, "method": "robust_lpm"}, "`dof` = 200"),
        (lambda d: {"dof_noise": 200}, "`dof_noise` = 200"),
        (lambda d: {"dof": 0}, "`dof` must be"),
        (lambda d: {"order": 1.5}, "`order` must be"),
        (lambda d: {"order": 0, "method": "fast_lrm"}, "pole"),
        (lambda d: {"transient": "no"}, "true or false"),
        (lambda d: {"method": "fast_lmp"}, "Did you mean 'fast_l"),
        (lambda d: {"method": "spectral"}, "does not repeat"),
        (lambda d: {"method": "robust", "u": d["r"], "y": d["r"]}, "2 `periods`"),
        (lambda d: {"method": "robust"} | {k: d[k][0] for k in "ruy"}, "2 realisations"),
    ],
)
def test_bad_input_is_refused(data, change, message):
    with pytest.raises(InputError, match=message):
        estimate(**data | change(data))


def test_lists_integers_and_single_precision_are_computed_in_double(data):
    counts = {name: np.round(3000 * data[name]) for name in "ruy"}
    expected = estimate(**counts, lines=LINES)
    for convert in (np.ndarray.tolist, np.int16, np.float32, np.asfortranarray):
        converted = {name: convert(value) for name, value in counts.items()}
        result = estimate(**converted, lines=LINES.astype(float).tolist(), transient=1)
        assert_allclose(result.G, expected.G, rtol=1e-13)


@pytest.mark.parametrize("method", [method for method in METHODS if Settings(method).periodic])
def test_units_and_offsets_do_not_matter(data, method):
    expected = estimate(**data, method=method)
    result = estimate(data["r"] * 7 + 1, data["u"] * 1e6, (data["y"] + 5) * 1e-6, method=method)
    assert_allclose(result.G * 1e12, expected.G, rtol=1e-9)
    assert_allclose(result.var_noise * 1e24, expected.var_noise, rtol=1e-7)


@pytest.mark.parametrize("method", ["fast_lpm", "robust_lpm", "robust"])
def test_odd_period_length_up_to_the_last_harmonic(lab, method):
    lines = np.arange(1, 51)
    _, r = lab.reference(2, 101, lines)
    result = estimate(r, *lab.drive(r, 4, ([2.0], [1.0])), method=method)
    assert_array_equal(result.lines, lines)
    assert_allclose(result.G, 2)


@pytest.mark.parametrize(
    ("lines", "amplitude", "spoil"),
    [
        (LINES, "rayleigh", np.float32),
        (LINES, np.geomspace(1, 1e-4, len(LINES)), np.float64),
        (LINES, np.where(LINES < 50, 1, 1e-3), np.float64),
        (np.arange(1, 128), np.arange(1, 128) ** -2.0, np.float64),
        (np.arange(1, 128), "rayleigh", np.float64),
        (np.delete(LINES, range(2, 49, 4)), 1.0, lambda r: np.round(r * 5000)),
        (LINES, 1.0, lambda r: r + 0.05 * np.random.default_rng(0).standard_normal(r.shape)),
    ],
)
def test_lines_are_found_from_the_reference(lab, lines, amplitude, spoil):
    r = spoil(lab.reference(1, N, lines, amplitude)[1])
    assert_array_equal(estimate(r, r, r).lines, lines)


def test_lines_that_fade_into_noise_must_be_given(lab):
    lines = np.arange(1, 128)
    r = lab.reference(1, N, lines, 0.9**lines)[1] + 1e-3 * lab.rng.standard_normal(N)
    with pytest.raises(InputError, match="give `lines`"):
        estimate(r, r, r)


def test_repeating_one_reference_lowers_the_noise_but_not_the_distortion(lab):
    _, (r,) = lab.reference(1, N, LINES)
    u, y = lab.drive(np.tile(r, (16, 1)), 2, PLANT, noise=0.01, settle=1, before=np.tanh)
    one, many = estimate(r, u[0], y[0]), estimate(r, u, y)
    assert many.var_total.mean() == pytest.approx(one.var_total.mean(), rel=0.1)
    assert many.var_noise.mean() == pytest.approx(one.var_noise.mean() / 16, rel=0.3)
    assert (many.dof_noise, many.dof_total) == (16 * 11, 10)
    with pytest.warns(BlaWarning, match="share one reference"):
        robust = estimate(np.tile(r, (16, 1)), u, y, method="robust")
    assert robust.var_total is robust.var_distortion is None
    assert robust.dof_noise == 16


def test_window_widths_can_be_set_apart(data):
    result = estimate(**data, dof=6, dof_noise=21)
    assert (result.dof_total, result.dof_noise) == (3 * 6, 3 * 21)
    paper = Settings(order=4, dof=6)
    assert (paper.noise_width, paper.response_width(2)) == (12, 11)


def test_gap_lines_lie_where_distortion_lands():
    assert not gap_lines(N, np.arange(1, 128)).size
    assert_array_equal(gap_lines(N, np.arange(1, 128, 2)), np.arange(2, 127, 2))
    assert_array_equal(gap_lines(N, np.arange(20, 25)), [1, 2, 3, 4, *range(40, 49)])
    assert_array_equal(gap_lines(N, np.array([100])), [56])  # its second harmonic, aliased
    assert_array_equal(np.bincount(gap_lines(N, np.arange(1, 128, 4)) % 2), [16, 16])


@given(st.sets(st.integers(1, 127), min_size=1))
def test_gap_lines_are_few_rising_and_unexcited(excited):
    gaps = gap_lines(N, np.array(sorted(excited)))
    assert len(gaps) <= max(len(excited), 16)
    assert (np.diff(gaps) > 0).all()
    assert set(gaps) <= set(range(1, 128)) - excited


def test_hum_on_the_reference_is_not_an_excited_line(lab):
    lines = np.arange(1, 151)
    _, r = lab.reference(1, 1024, lines)
    u = np.tile(r, 2)
    hum = 0.01 * np.sin(2 * np.pi * 300 * np.arange(1024) / 1024)
    np.testing.assert_array_equal(estimate(r + hum, u, 2 * u).lines, lines)


@pytest.mark.parametrize("method", ["robust", "fast_lpm"])
def test_without_a_reference_the_input_gives_period_and_lines(lab, method):
    lines, plant = np.arange(1, 200, 2), ([0.5], [1, -0.2])
    _, r = lab.reference(4, 1000, lines)
    u, y = lab.drive(r, 3, plant, noise=1e-3, settle=1)
    result, known = estimate(None, u, y, method=method), estimate(r, u, y, method=method)
    np.testing.assert_array_equal(result.lines, lines)
    assert (abs(result.G - known.G) ** 2 < 0.01 * known.var_noise).all()
    np.testing.assert_allclose(result.var_noise, known.var_noise, rtol=0.01)
