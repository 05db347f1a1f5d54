"""The compiled parts of the tests, against their definitions in plain numpy."""

import numpy as np
import pytest

from bla_engine.decisions.bands import bands, smooth
from bla_engine.decisions.jackknife import standard_error
from bla_engine.decisions.layout import (
    BROAD,
    EFFECT_GRID,
    NARROW,
    SLOTS,
    Field,
    Link,
    to_effect,
    to_statistic,
)
from bla_engine.decisions.scan import Scan
from bla_engine.decisions.selection import keep_best
from bla_engine.decisions.thresholds import NARROW_SHARE, WHOLE_BAND_PREFERENCE

LINES = 53
GRID = bands(LINES, 3)
IN_BAND = (GRID.start[:, None] <= np.arange(LINES)) & (np.arange(LINES) < GRID.stop[:, None])


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize("rows", [1, 4, 7])
def test_band_sums(rng, rows):
    weights, spectra = rng.random(LINES), rng.random((rows, LINES))
    np.testing.assert_allclose(GRID.sum(weights, spectra), (weights * spectra) @ IN_BAND.T)


@pytest.mark.parametrize("width", [1, 9, LINES])
def test_smoothing_keeps_quiet_lines_beside_loud_ones(rng, width):
    values = 10.0 ** rng.uniform(-30, 0, LINES)
    means = np.convolve(values, np.ones(width) / width, "valid")
    np.testing.assert_allclose(smooth(values, float(width)), np.pad(means, width // 2, "edge"))


@pytest.mark.parametrize(("groups", "paired"), [((6, 6), True), ((16, 5), False)])
def test_the_jackknife_gives_the_scatter_of_the_groups(rng, groups, paired):
    weights, count = rng.random(LINES), len(GRID.start)
    terms = [(rng.normal(size=(k, LINES)), 1 + rng.random(count)) for k in groups]
    one, other = ((weights * rows) @ IN_BAND.T / divisor for rows, divisor in terms)
    variance = ((one - other) ** 2).sum(0) if paired else (one**2).sum(0) + (other**2).sum(0)
    # Theory in proportion to the scatter is scaled up to it, and larger theory stands.
    for factor, expected in ((0.1, variance), (3.0, 3 * variance)):
        size, _ = standard_error(
            GRID, factor * variance, np.ones(count), weights, *terms, paired=paired
        )
        np.testing.assert_allclose(size**2, expected)


@pytest.mark.parametrize("link", Link)
def test_the_bands_kept_are_those_that_a_full_search_finds(rng, link):
    count = len(GRID.start)
    statistic, error, dof = rng.normal(0, 1, count), rng.uniform(0.05, 0.2, count), 30.0
    valid, margin, scale = rng.random(count) > 0.2, 0.1 * rng.random(count), 1 + rng.random(count)
    table = np.array(np.broadcast_arrays(statistic, error, dof, valid, margin, 0, 0, scale))
    best = np.zeros((SLOTS, len(Field)))
    keep_best([Scan(GRID, np.arange(float(LINES)), link, table, signed=True)], best)

    def assert_holds(slot, band):
        assert best[slot, [Field.LOW, Field.HIGH]].tolist() == [
            GRID.start[band],
            GRID.stop[band] - 1,
        ]
        assert best[slot, Field.STATISTIC] * best[slot, Field.SIGN] == statistic[band]
        assert best[slot, Field.MULTIPLICITY] == 2 * GRID.multiplicity[band]

    for slot, effect in enumerate(EFFECT_GRID, NARROW + 1):
        t = np.maximum(abs(statistic) - margin - to_statistic(link, effect, scale), 0) / error
        score = dof / 2 * np.log1p(t**2 / dof) - np.log(GRID.multiplicity)
        assert_holds(slot, np.where(valid, score, -np.inf).argmax())

    reach = np.where(valid, to_effect(link, margin + GRID.quantile * error, scale), np.inf)
    assert_holds(BROAD, np.where(GRID.scale, reach, reach / WHOLE_BAND_PREFERENCE).argmin())
    narrowest = np.flatnonzero(valid & (GRID.scale == GRID.scale.max()))
    assert_holds(NARROW, narrowest[reach[narrowest].argsort()[int(NARROW_SHARE * len(narrowest))]])
