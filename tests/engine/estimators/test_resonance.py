"""Sharp peaks and long transients: the rational methods, and the warnings of the others."""

import warnings

import numpy as np
import pytest

from bla_engine import BlaWarning, estimate
from bla_engine.errors import Caveat
from bla_engine.estimators.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")

N = 256
LINES = np.arange(1, 101)


def ringing(lab, count, periods, width=3, **options):
    plant = lab.resonance(N, 40.3, width)
    _, r = lab.reference(count, N, LINES)
    return (r, *lab.drive(r, periods, plant, **options), LINES), lab.response(plant, N, LINES)


@pytest.mark.parametrize(
    ("family", "count", "periods"),
    [("fast", 1, 2), ("fast", 1, 1), ("fast", 8, 2), ("robust", 4, 2)],
)
def test_rational_beats_polynomial_by_20_db_and_polynomial_warns(lab, family, count, periods):
    records, G = ringing(lab, count, periods, noise=1e-4)
    with pytest.warns(BlaWarning, match="under-resolved"):
        polynomial = estimate(*records, method=f"{family}_lpm", dof_noise=10)
    rational = estimate(*records, method=f"{family}_lrm")
    assert np.sum(abs(rational.G - G) ** 2) < 0.01 * np.sum(abs(polynomial.G - G) ** 2)


@pytest.mark.parametrize("through_the_plant", [False, True])
def test_rational_variance_holds_at_the_peak(lab, through_the_plant):
    def disturb(x):
        return x + through_the_plant * 0.01 * lab.rng.standard_normal(x.shape)

    noise = 1e-5 if through_the_plant else 1e-3
    lines, plant = np.arange(20, 61), lab.resonance(N, 40.3, 3)
    R, r = lab.reference(200, N, lines)
    u, y = lab.drive(r, 2, plant, noise=noise, before=disturb)
    _, per_seed = lab.reduce(Settings("fast_lrm"), N, lines, R, u, y)
    peak = abs(lines - 40) < 6
    error = np.sum(abs(per_seed.G - lab.response(plant, N, lines))[:, peak] ** 2)
    reported = np.sum(per_seed.var_total[:, peak])
    assert reported / error == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", ["fast_lrm", "robust_lrm"])
def test_rational_methods_cope_without_noise_and_without_signal(lab, method):
    (r, u, y, lines), G = ringing(lab, 2, 2)
    assert abs(estimate(r, u, y, lines, method=method).G / G - 1).max() < 1e-3
    assert abs(estimate(r, u, 2 * u, lines, method=method).G - 2).max() < 1e-12
    assert not estimate(r, u, 0 * u, lines, method=method).G.any()
    result = estimate(r, u, lab.rng.standard_normal(u.shape), lines, method=method)
    assert 0.3 < np.mean(abs(result.G) ** 2 / result.var_noise) < 3


@pytest.mark.parametrize(
    "options", [{"method": "robust"}, {"method": "fast"}, {"method": "fast_lpm", "transient": 0}]
)
@pytest.mark.parametrize("periods", [2, 6])
def test_steady_state_methods_warn_only_while_a_transient_remains(lab, options, periods):
    with pytest.warns(BlaWarning, match="transient remains"):
        estimate(*ringing(lab, 3, periods, width=60, noise=1e-3)[0], **options)
    for noise in (0.0, 1e-3):
        settled, _ = ringing(lab, 3, periods, width=60, noise=noise, settle=1)
        with warnings.catch_warnings(action="ignore"):  # without noise, fast_lpm's bias shows
            assert Caveat.TRANSIENT not in estimate(*settled, **options).caveats


@pytest.mark.parametrize("count", [1, 50])
@pytest.mark.parametrize("before", [np.sign, lambda x: x + x**2])
def test_distortion_is_not_a_peak(lab, count, before):
    assert not estimate(*ringing(lab, count, 2, width=50, before=before)[0]).caveats


def test_a_slight_misfit_warns_once_the_error_bar_has_shrunk_below_it(lab):
    assert not estimate(*ringing(lab, 1, 2, width=50)[0]).caveats
    records, G = ringing(lab, 50, 2, width=50)
    with pytest.warns(BlaWarning, match="under-resolved"):
        result = estimate(*records)
    assert np.mean(abs(result.G - G) ** 2 / result.var_total) > 10


def test_hum_on_one_line_is_not_a_peak(lab):
    (r, u, y, lines), _ = ringing(lab, 1, 2, width=60, noise=1e-4)
    hum = 0.1 * np.sin(2 * np.pi * 70 * np.arange(2 * N) / N)
    assert not estimate(r, u, y + hum, lines).caveats


def test_f16_peak(measured_dir):
    path = measured_dir / "F16Data_FullMSine_Level1.csv"
    u, r, y = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 3), unpack=True)
    r, about_the_peak = r[8192:16384], np.arange(135, 170)
    with pytest.warns(BlaWarning, match="under-resolved"):
        assert estimate(r, u, y, about_the_peak).caveats == Caveat.UNDER_RESOLVED
    with pytest.warns(BlaWarning, match="transient remains"):
        estimate(r, u, y, method="fast")
    assert not estimate(r, u[8192:], y[8192:], method="fast").caveats
    result = estimate(r, u, y, method="fast_lrm")
    assert np.array_equal(result.lines, np.arange(41, 308))
    assert result.lines[abs(result.G).argmax()] * 400 / 8192 == pytest.approx(7.32, abs=0.05)
