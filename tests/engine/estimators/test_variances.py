"""Every method's variances, against the errors that it really makes."""

import numpy as np
import pytest

from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import METHODS, Settings

N = 1024
FULL = np.arange(1, 101)
ODD_GRID = np.array([k for k in range(1, 512, 2) if k % 8 != 3])
PLANT = ([0, 1.0], [1, -0.2])
PERIODIC = [method for method in METHODS if Settings(method).periodic]


def repeated(lab, settings, lines, R, u, y, size):
    """Estimate from each set of `size` realisations."""
    sets = [slice(start, start + size) for start in range(0, len(R), size)]
    return [
        to_estimate(lab.reduce(settings, N, lines, R[s], u[s], y[s])[0], settings) for s in sets
    ]


def reported_over_scatter(results, name):
    scatter = np.var([result.G for result in results], axis=0, ddof=1)
    return np.mean([getattr(result, name) for result in results], axis=0).sum() / scatter.sum()


@pytest.mark.parametrize("amplitude", [1.0, "rayleigh"])
@pytest.mark.parametrize("method", PERIODIC)
def test_variances_match_the_scatter_of_a_noisy_linear_system(lab, method, amplitude):
    settings = Settings(method)
    size, sets = (2, 30) if settings.smooths else (6, 8)
    R, r = lab.reference(size * sets, N, ODD_GRID, amplitude)
    u, y = lab.drive(r, 3, PLANT, noise=0.05, settle=int(settings.steady_state))
    results = repeated(lab, settings, ODD_GRID, R, u, y, size)
    assert reported_over_scatter(results, "var_noise") == pytest.approx(1, abs=0.15)
    assert reported_over_scatter(results, "var_total") == pytest.approx(1, abs=0.15)
    error = np.mean([result.G for result in results], axis=0) - lab.response(PLANT, N, ODD_GRID)
    assert np.mean(abs(error) ** 2 / np.mean([r.var_total for r in results], axis=0) * sets) < 2


@pytest.mark.parametrize(
    ("method", "periods"), [*((method, 2) for method in PERIODIC), ("fast_lpm", 1), ("fast_lrm", 1)]
)
def test_total_variance_matches_the_scatter_under_distortion(lab, method, periods):
    settings = Settings(method)
    size, sets = (1, 60) if method.startswith("fast") else (4, 12)
    R, r = lab.reference(size * sets, N, ODD_GRID)
    settle = int(settings.steady_state)
    u, y = lab.drive(r, periods, PLANT, noise=1e-3, settle=settle, before=lambda x: x + 0.05 * x**3)
    results = repeated(lab, settings, ODD_GRID, R, u, y, size)
    assert reported_over_scatter(results, "var_total") == pytest.approx(1, abs=0.15)
    if periods > 1:
        assert reported_over_scatter(results, "var_distortion") == pytest.approx(size, rel=0.15)
        assert reported_over_scatter(results, "var_noise") < 0.01
    assert not any(result.caveats for result in results)


@pytest.mark.parametrize("amplitude", [1.0, "rayleigh"])
@pytest.mark.parametrize("method", PERIODIC)
def test_scatter_misfit_and_gap_power_equal_the_noise_of_a_linear_system(lab, method, amplitude):
    settings, count = Settings(method), 96
    R, r = lab.reference(count, N, FULL, amplitude)
    u, y = lab.drive(r, 2, PLANT, noise=0.01, settle=int(settings.steady_state))
    summary, _ = lab.reduce(settings, N, FULL, R, u, y)
    for row in range(2):
        noise, gap_noise = summary.noise[:, row].sum(), summary.gap_noise[:, row].sum()
        scatter = summary.scatter[:, row].sum() * count / (count - 16)
        assert scatter / noise == pytest.approx(1, abs=0.1)
        assert summary.misfit[row].sum() / noise == pytest.approx(1, abs=0.15)
        assert summary.gap_power[:, row].sum() / gap_noise == pytest.approx(1, abs=0.15)
        assert summary.gap_misfit[row].sum() / gap_noise == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("method", ["robust", "fast_lpm"])
def test_weak_realisations_count_for_less(lab, method):
    settings = Settings(method)
    R, r = lab.reference(8, N, FULL, np.repeat([[1.0], [0.01]], 4, axis=0))
    u, y = lab.drive(r, 2, ([2.0], [1.0]), noise=0.01)
    (strong, _), (both,) = (repeated(lab, settings, FULL, R, u, y, size) for size in (4, 8))
    assert np.mean(abs(both.G - strong.G) ** 2 / strong.var_noise) < 1e-3
    assert np.mean(both.var_noise / strong.var_noise) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", PERIODIC)
def test_even_distortion_is_told_from_odd(lab, method):
    settings, lines = Settings(method), ODD_GRID
    R, r = lab.reference(12, N, lines)
    u, y = lab.drive(r, 2, ([1.0], [1.0]), noise=1e-4, before=lambda x: x + 0.1 * x**2)
    result = to_estimate(lab.reduce(settings, N, lines, R, u, y)[0], settings)
    even = abs(np.fft.rfft(0.1 * r**2, norm="forward")[:, 2:511:2]) ** 2
    expected = even.mean() / np.mean(abs(R) ** 2)
    assert result.var_distortion_even.mean() == pytest.approx(expected, rel=0.15)
    assert result.var_distortion.mean() < 1e-4 * expected


def test_fast_method_corrects_distortion_for_feedback(lab):
    # y = u + d and u = r − 3y, so the loop leaves a quarter of the distortion d in y.
    settings, lines = Settings("fast"), ODD_GRID
    R, r = lab.reference(50, N, lines)
    d = np.tile(1e-3 * lab.rng.standard_normal(r.shape), 2)
    y = (np.tile(r, 2) + d) / 4
    result = to_estimate(lab.reduce(settings, N, lines, R, y - d, y)[0], settings)
    expected = 1e-6 / N / np.mean(abs(R / 4) ** 2)
    assert result.var_distortion.mean() == pytest.approx(expected, rel=0.15)
    assert result.var_distortion_even.mean() == pytest.approx(expected, rel=0.15)


def test_fast_method_without_detection_lines_gives_no_total(lab):
    R, r = lab.reference(2, N, FULL)
    u, y = lab.drive(r, 2, PLANT, noise=0.01, settle=1)
    (result,) = repeated(lab, Settings("fast"), FULL, R, u, y, 2)
    assert result.var_total is result.var_distortion is result.var_distortion_even is None
    assert (result.var_noise > 0).all()


def gaussian_records(lab, count, plant, noise, before=None):
    r = lab.rng.standard_normal((count, 2 * N))
    u, y = lab.drive(r, 1, plant, noise=noise, before=before)
    return np.fft.rfft(r[:, N:], norm="forward")[:, FULL], u[:, N:], y[:, N:]


def test_spectral_finds_the_bussgang_gain_within_its_variance(lab):
    records = gaussian_records(lab, 320, PLANT, 0.1, before=lambda x: x + 0.1 * x**3)
    results = repeated(lab, Settings("spectral"), FULL, *records, 16)
    assert reported_over_scatter(results, "var_total") == pytest.approx(1, abs=0.15)
    (result,) = repeated(lab, Settings("spectral"), FULL, *records, 320)
    error = result.G - 1.3 * lab.response(PLANT, N, FULL)
    assert 0.7 < np.mean(abs(error) ** 2 / result.var_total) < 1.4
    assert result.var_noise is result.var_distortion is None


def test_spectral_removes_leakage(lab):
    plant = lab.resonance(N, 50, 40)
    records = gaussian_records(lab, 20, plant, 0.0)
    errors = []
    for transient in (False, True):
        (result,) = repeated(lab, Settings("spectral", transient=transient), FULL, *records, 20)
        errors.append(np.mean(abs(result.G - lab.response(plant, N, FULL)) ** 2))
    assert errors[1] < 0.01 * errors[0]


def test_one_period_has_its_transient_taken_out_of_the_summary(lab):
    lines = np.arange(1, 512, 2)
    R, r = lab.reference(32, N, lines)
    u, y = lab.drive(r, 1, ([0, 1.0], [1, -0.3]))
    left, removed = (lab.reduce(Settings(transient=t), N, lines, R, u, y)[0] for t in (False, True))
    assert removed.scatter[:, 0].sum() < 0.01 * left.scatter[:, 0].sum()
    assert removed.gap_power[:, 0].sum() < 0.01 * left.gap_power[:, 0].sum()
    assert np.isnan(removed.noise).all()
