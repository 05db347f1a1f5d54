"""The planned kernels, held to the formulas written out with one least squares call per line."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import Settings

N = 128
FULL, ODD = np.arange(1, 64), np.arange(3, 60, 2)
RAGGED = np.array([k for k in range(4, 50) if k % 5 and k % 7])


def window(items, start, width):
    start = min(max(start, 0), len(items) - width)
    return items[start : start + width]


def solve(design, data):
    """Return the coefficients, the residual covariance and the first coefficient's gain."""
    inverse = np.linalg.pinv(design)
    residual = data - design @ (inverse @ data)
    covariance = residual.T @ residual.conj() / (len(design) - design.shape[1])
    return inverse @ data, covariance, np.sum(abs(inverse[:1]) ** 2)


def powers(offsets, terms):
    return np.vander(offsets / abs(offsets).max(), terms, increasing=True)


def variance(z, C):
    G = z[0] / z[1]
    return (C[0, 0] + abs(G) ** 2 * C[1, 1] - 2 * C[0, 1] * G.conj()).real / abs(z[1]) ** 2


def plain_fast_lpm(R, u, y, lines, settings):
    periods, terms = len(u) // N, settings.order + 1
    record = np.fft.rfft([y, u], norm="forward").T
    Z, noise = record[periods * lines], np.full((len(lines), 2, 2), np.nan, complex)
    if periods > 1:
        band = np.arange(periods * (lines[0] - 1), periods * (lines[-1] + 1))
        bins, removed = band[band % periods > 0], terms * settings.transient
        n = math.ceil(((settings.dof_noise or settings.dof) + removed) / 2)
        for j, k in enumerate(periods * lines):
            near = window(bins, np.sum(bins < k) - n, 2 * n)
            transient, C, gain = solve(powers(near - k, removed), record[near])
            Z[j] -= transient[:1].sum(axis=0)
            noise[j] = (1 + gain) * C
    with_transient = periods == 1 and settings.transient
    n = math.ceil((settings.dof + settings.order + with_transient * terms) / 2)
    rows = []
    for j, k in enumerate(lines):
        near = window(np.arange(len(lines)), j - n, 2 * n + 1)
        x = powers(lines[near] - k, terms)
        h, C, gain = solve(np.hstack([R[near, None] * x] + with_transient * [x]), Z[near])
        rows.append((h[0, 0] / h[0, 1], gain * variance(h[0], noise[j]), gain * variance(h[0], C)))
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize(
    ("lines", "periods", "amplitude", "options"),
    [
        (FULL, 2, 1.0, {}),
        (ODD, 3, np.geomspace(1, 1e-3, len(ODD)), {"order": 4, "dof": 6}),
        (RAGGED, 4, np.array([[1.0], [3.0], [0.1]]), {"order": 1, "dof": 5, "dof_noise": 20}),
        (FULL, 2, "rayleigh", {"order": 3, "dof": 7}),
        (FULL, 2, 1.0, {"order": 0, "dof": 1, "transient": False}),
        (FULL, 2, 1.0, {"order": 8, "dof": 12}),
        (RAGGED, 1, "rayleigh", {}),
        (ODD, 1, 1.0, {"transient": False}),
    ],
)
def test_fast_lpm_equals_plain_least_squares(lab, lines, periods, amplitude, options):
    settings = Settings(**options)
    R, r = lab.reference(3, N, lines, amplitude)
    u, y = lab.drive(r, periods, lab.resonance(N, 20, 10), noise=0.01)
    _, per_seed = lab.reduce(settings, N, lines, R, u, y)
    for m in range(3):
        expected = plain_fast_lpm(R[m], u[m], y[m], lines, settings)
        for ours, plain in zip(per_seed, expected, strict=True):
            assert_allclose(ours[m], plain, rtol=1e-9)


def test_residuals_survive_a_signal_200_db_above_the_noise(lab):
    R, r = lab.reference(2, N, FULL)
    u, y = lab.drive(r, 2, ([2.0], [1.0]), noise=1e-10)
    _, per_seed = lab.reduce(Settings(), N, FULL, R, u, y)
    for ours, plain in zip(
        per_seed, plain_fast_lpm(R[0], u[0], y[0], FULL, Settings()), strict=True
    ):
        assert_allclose(ours[0], plain, rtol=1e-3)


def test_robust_equals_its_formulas(lab):
    count, periods, settings = 37, 3, Settings("robust")
    R, r = lab.reference(count, N, RAGGED)
    u, y = lab.drive(r, periods, ([0, 1], [1, -0.5]), noise=0.01, settle=1, before=np.tanh)
    z = np.fft.rfft(np.reshape([y, u], (2, count, periods, N)), norm="forward")[..., RAGGED]
    z *= np.exp(-1j * np.angle(R))[:, None]
    Y, U = z.mean(axis=(1, 2))
    error = (z[0] - Y / U * z[1]) / U
    result = to_estimate(lab.reduce(settings, N, RAGGED, R, u, y)[0], settings)
    assert_allclose(result.G, Y / U, rtol=1e-12)
    assert_allclose(result.var_noise, error.var(axis=1, ddof=1).mean(axis=0) / count / periods)
    assert_allclose(result.var_total, error.mean(axis=1).var(axis=0, ddof=1) / count)
    assert (result.dof_noise, result.dof_total) == (count * (periods - 1), count - 1)
