"""Theorem 1 of the paper, checked with E{·|r} taken directly."""

import numpy as np
import pytest

from bla_engine import InputError, split_response
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.streams import Streams
from bla_engine.systems import build_system, nfir

# Both types at once. Bussgang gives G = 1 + 3cσ_r² + σ_w² = 1.55 for a Gaussian input.
MIXED = build_system(equations="u[t] = r[t]\ny[t] = u[t] + c*u[t]**3 + u[t]*w[t]**2")
POINT = {"c": 0.1, "sigma_w": 0.5}
REFERENCES, REPEATS = 600, 8


@pytest.fixture(scope="module")
def split():
    # G is given, for an estimated one would make Y_S uncorrelated with R by construction.
    return split_response(
        MIXED, Excitation(256, 1), POINT, references=REFERENCES, repeats=REPEATS, G=[1.55] * 127
    )


def coherence(a, b):
    """|E{a·conj b}|² over references, in units of its mean for uncorrelated a and b."""
    product = a * np.conj(b)
    return np.mean(np.abs(product.sum(axis=0)) ** 2 / np.sum(np.abs(product) ** 2, axis=0))


@pytest.mark.parametrize("part", ["Y_S", "Y_P"])
def test_zero_mean_circular_and_uncorrelated_with_r_and_over_frequency(split, part):
    values = split.Y_S if part == "Y_S" else split.Y_P[:, 0]
    assert coherence(values, 1) < 1.4
    assert coherence(values, split.R) < 1.4
    assert coherence(values, values.conj()) < 1.4
    assert coherence(values[:, 1:], values[:, :-1]) < 1.4
    assert coherence(values + 0.05 * split.R, split.R) > 3  # the check can fail


def test_distortion_and_process_noise_are_uncorrelated(split):
    for shift in (0, 1):
        Y_P = np.roll(split.Y_P[:, 0], shift, axis=1)
        assert coherence(split.Y_S, Y_P) < 1.4
        assert coherence(split.Y_S, Y_P.conj()) < 1.4


def test_the_parts_add_up_and_have_smooth_variances_of_the_right_size(split):
    assert np.allclose(split.G * split.U + split.Y_S[:, None] + split.Y_P, split.Y, atol=1e-15)
    # y_S = c·(u³ − 3u) has variance 6c², and y_P = u·(w² − σ_w²) has 2σ_w⁴. Both are white.
    for variance, power in ((split.var_S, 6 * 0.1**2), (split.var_P, 2 * 0.5**4)):
        assert 256 * variance.mean() == pytest.approx(power, rel=0.08)
        assert 256 * variance == pytest.approx(power, rel=0.3)


def test_the_bla_converges_as_one_over_n():
    """With F lines, E{u⁴} of a multisine is 3 − 3/(2F), where a Gaussian has 3."""
    for samples in (16, 32, 64):
        design = Excitation(samples, 1, band=(0, 0.24))  # so low that u⁴ does not alias
        point = {"c": 1.0, "sigma_w": 0.0}
        G = split_response(MIXED, design, point, references=1500, repeats=2).G
        assert (4 - G.real.mean()) * len(G) == pytest.approx(1.5, rel=0.3)


def test_the_bla_is_that_of_the_conditional_mean_system():
    design = Excitation(256, 1)
    noisy = split_response(MIXED, design, POINT, references=200, repeats=4)
    # E{y|r} = (1 + σ_w²)·u + c·u³, which is 1.25 times this noise-free system.
    mean = split_response(MIXED, design, {"c": 0.08, "sigma_w": 0}, references=200, repeats=2)
    assert noisy.G.mean() == pytest.approx(1.25 * mean.G.mean(), abs=0.012)
    assert noisy.var_S.mean() == pytest.approx(1.25**2 * mean.var_S.mean(), rel=0.15)


def test_nfir_has_no_distortion_and_the_papers_process_noise():
    point = {"alpha": 0.3, "sigma_w": 0.75, "sigma_r": 1.0}
    G = nfir.bla(np.arange(1, 512) / 1024, 0.75)
    split = split_response(build_system("nfir"), Excitation(periods=1), point, references=8, G=G)
    assert abs(split.var_S.mean()) < 0.003 * split.var_P.mean()
    assert 1024 * split.var_P.mean() == pytest.approx(2 * 0.75**4 * 1.1757, rel=0.04)

    U = np.pad(split.U[0], [(0, 0), (1, 1)])
    w = Streams(0, point).normals("w", np.arange(32), 2048, 0.75)[:, 1024:]
    y_P = np.roll(np.fft.irfft(U), 2, axis=1) * (w**2 - 0.75**2)
    expected = np.fft.rfft(y_P)[:, 1:512]
    # The mean over 32 repeats takes 1/32 of the power; the record's ends account for a little.
    error = np.mean(np.abs(split.Y_P[0] - expected) ** 2) / np.mean(np.abs(expected) ** 2)
    assert error < 1.5 / 32


def test_u2w2_splits_as_the_paper_says():
    split = split_response(build_system("u2w2"), Excitation(periods=1), {"sigma_w": 0.5})
    # (u² − 1)·σ_w² has variance 2σ_w⁴, and u²·(w² − σ_w²) has 6σ_w⁴.
    assert 1024 * split.var_S.mean() == pytest.approx(2 * 0.5**4, rel=0.08)
    assert 1024 * split.var_P.mean() == pytest.approx(6 * 0.5**4, rel=0.08)


@pytest.mark.parametrize(
    ("design", "point", "keys", "message"),
    [
        (Excitation(), {"alpha": 0.9, "sigma_w": 1}, {}, "unstable"),
        (Excitation(), {"alpha": 0.3, "sigma_w": 1}, {"repeats": 1}, "2 or more"),
        (Excitation(), {"alpha": 0.3, "sigma_w": 1}, {"repeats": 10**6}, "at most"),
        (Excitation(), {"alpha": 0.3, "sigma_w": 1}, {"G": [1, 2]}, "each excited line"),
        (Excitation(periods=1, kind="gaussian_noise"), {}, {}, "periodic"),
    ],
)
def test_bad_input_is_refused(design, point, keys, message):
    with pytest.raises(InputError, match=message):
        split_response(build_system("nfir"), design, point, **keys)
