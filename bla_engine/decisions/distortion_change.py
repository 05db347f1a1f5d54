"""Does the distortion change with the level?"""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions.bands import bands, smooth
from bla_engine.decisions.jackknife import Error, standard_error
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level, Noise
from bla_engine.decisions.line import ROW
from bla_engine.decisions.scan import (
    Averaging,
    Band,
    Scan,
    band,
    relative_variance,
)
from bla_engine.decisions.thresholds import (
    SAFETY,
    WEIGHT_SPAN,
)


def change_scan(low: Level, high: Level, frequency: Real) -> Scan:
    """Scan for a change in the variance of G due to distortion, as a fraction of |G|²."""
    assert low.noise is not None and high.noise is not None
    span = max(low.total.span, high.total.span, low.noise.power.span, high.noise.power.span)
    grid = bands(low.usable.size, int(2 * max(span, WEIGHT_SPAN - 1)))
    span = max(span, WEIGHT_SPAN)
    weights, rows = _weigh_in_G(low.table, high.table, low.noise.blur, high.noise.blur, span)
    sums = grid.sum(weights, rows)
    of_low = low.total.averaging, low.noise.power.averaging
    of_high = high.total.averaging, high.noise.power.averaging
    (valid, model), gain = _in_theory(sums, *of_low, *of_high), sums[1]
    one, other = _deviations_in_G(low, low.noise), _deviations_in_G(high, high.noise)
    errors = standard_error(grid, model, valid, weights, (one, gain), (other, gain), paired=False)
    return Scan(grid, frequency, Link.POWER, _change(sums, valid, errors), signed=True)


class _Sums(NamedTuple):
    """Weighted sums over a band. The powers are in terms of G."""

    width: float  # its usable lines
    gain: float
    low_total: float
    low_noise: float
    low_blur: float
    high_total: float
    high_noise: float
    high_blur: float
    floor: float  # of both


@kernel
def _weigh_in_G(
    low: Real, high: Real, low_blur: Real, high_blur: Real, span: float
) -> tuple[Real, Real]:
    """Return the weights, and the rows of `_Sums`, from the levels' tables."""
    lines = len(low_blur)
    rows = np.zeros((9, lines))
    for first, table, blur in ((2, low, low_blur), (5, high, high_blur)):
        for f in range(lines):
            in_G = 1 / table[ROW.input_power, f]
            total, noise = table[ROW.total, f] * in_G, table[ROW.noise, f] * in_G
            floor = table[ROW.total_floor, f] * in_G
            rows[first, f], rows[first + 1, f], rows[first + 2, f] = total, noise, blur[f] * in_G
            rows[0, f] += total + noise + floor
            rows[1, f] += table[ROW.gain, f] / 2
            rows[8, f] += floor
    weights = smooth(rows[0], span)
    for f in range(lines):
        rows[0, f] = weights[f]  # which its weight turns into 1 or 0
        weights[f] = low[ROW.usable, f] * high[ROW.usable, f] / weights[f]
    return weights, rows


def _deviations_in_G(level: Level, noise: Noise) -> Real | None:
    if level.total.deviations is None or noise.power.deviations is None:
        return None
    difference = level.total.deviations - noise.power.deviations
    difference *= 1 / level.input_power
    return difference


@elementwise
def _in_theory(
    sums: _Sums,
    low_total: Averaging,
    low_noise: Averaging,
    high_total: Averaging,
    high_noise: Averaging,
) -> tuple[float, float]:
    """Return whether a band is valid, and the variance of its change."""
    model = (sums.low_total / sums.gain) ** 2 * relative_variance(low_total, sums.width)
    model += (sums.low_noise / sums.gain) ** 2 * relative_variance(low_noise, sums.width)
    model += (sums.high_total / sums.gain) ** 2 * relative_variance(high_total, sums.width)
    model += (sums.high_noise / sums.gain) ** 2 * relative_variance(high_noise, sums.width)
    return 1.0 * (sums.width > 0 and sums.gain > 0), model


@elementwise
def _change(sums: _Sums, valid: float, error: Error) -> Band:
    change = (sums.high_total - sums.high_noise) - (sums.low_total - sums.low_noise)
    margin = sums.floor + SAFETY * (abs(sums.low_blur) + abs(sums.high_blur))
    return band(valid, change / sums.gain, error.size, error.dof, margin / sums.gain, 0.0, 0.0, 1.0)
