import numpy as np
import pytest
from scipy import special

from bla_engine.simulation import streams
from bla_engine.simulation.streams import Streams

POINT = {"alpha": 0.3, "sigma_r": 1.0}
SEEDS = np.arange(2048)


def draw(point=POINT, root_seed=0, source="w"):
    return Streams(root_seed, point).normals(source, SEEDS[:4], 4096)


def assert_uniform(values, bins):
    counts = np.bincount((values.ravel() * bins).astype(int), minlength=bins)
    chi2 = np.sum((counts - counts.mean()) ** 2) / counts.mean()
    assert abs(chi2 - bins) < 4.5 * np.sqrt(2 * bins)


def test_phases_are_the_bits_of_numpys_sfc64_to_rounding():
    source = Streams(0, POINT)
    generator = np.random.SFC64()
    generator.state |= {"state": {"state": source.states("r", SEEDS[7:8])[0]}}
    bits = generator.random_raw(5000)
    turns = ((bits & np.uint64(1023)) + (bits.view(np.int64) >> 11) * 2.0**-53) / 1024
    phasors = source.phasors("r", SEEDS[7:8], np.ones(5000))[0]
    assert np.abs(phasors - np.exp(2j * np.pi * turns)).max() < 2e-15


def test_phases_are_uniform_and_independent_over_lines_and_seeds():
    turns = np.angle(Streams(0, POINT).phasors("r", SEEDS, np.ones(256))) / (2 * np.pi) % 1
    assert_uniform(turns, 4096)
    assert_uniform(np.diff(turns, axis=0) % 1, 256)
    assert_uniform(np.diff(turns, axis=1) % 1, 256)
    assert_uniform(turns[:, 0], 32)


def test_the_ziggurats_layers_have_equal_areas():
    areas = streams._EDGES[1:-1] * np.diff(streams._HEIGHTS[1:])
    assert areas == pytest.approx(areas[0], rel=1e-9)


def test_normals_are_gaussian_into_the_tails():
    x = Streams(0, POINT).normals("w", SEEDS, 4096)
    assert_uniform(special.ndtr(x), 1000)
    for edge in (3.0, 3.7, 4.0, 4.5):
        expected = x.size * special.ndtr(-edge)
        for count in (np.sum(x > edge), np.sum(x < -edge)):
            assert abs(count - expected) < 4 * np.sqrt(expected)


def test_normals_are_white_and_independent_between_seeds():
    x = Streams(0, POINT).normals("w", SEEDS[:512], 1024)
    for values in (x, (x**2 - 1) / np.sqrt(2)):
        correlation = np.fft.irfft2(np.abs(np.fft.rfft2(values)) ** 2) / x.size
        assert np.abs(correlation.ravel()[1:]).max() < 6 / np.sqrt(x.size)


@pytest.mark.parametrize(
    "point",
    [
        {"sigma_r": 1.0, "alpha": 0.3},
        POINT | {"r_dc": -0.0, "sigma_nu": 0.0, "sigma_ny": 0.0, "rho_n": 0.0},
    ],
)
def test_the_same_point_has_the_same_stream(point):
    assert np.array_equal(draw(point), draw())
    assert np.array_equal(draw(point | {"c": -0.0}), draw(POINT | {"c": 0.0}))


@pytest.mark.parametrize(
    "change",
    [
        {"point": POINT | {"alpha": np.nextafter(0.3, 1)}},
        {"point": {"alpha": 1.0, "sigma_r": 0.3}},
        {"point": POINT | {"r_dc": 1e-300}},
        {"root_seed": 1},
        {"source": "w_2"},
    ],
)
def test_anything_else_gives_an_independent_stream(change):
    assert np.abs(draw() @ draw(**change).T).max() < 4.5 * np.sqrt(4096)


def test_the_numbers_of_this_stream_version_never_change():
    """Stores are resumed on them. If this fails, raise STREAM_VERSION with the new values."""
    assert draw()[3, :2] == pytest.approx([-1.4433531344027772, -0.8077516234478084], rel=1e-12)
