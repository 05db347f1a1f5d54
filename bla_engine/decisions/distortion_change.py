"""Does the distortion change with the level?"""

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions.bands import bands, smooth
from bla_engine.decisions.jackknife import standard_error
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level, Noise
from bla_engine.decisions.scan import (
    BAND_FIELDS,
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
    usable = low.usable & high.usable
    grid = bands(usable.size, int(2 * max(span, WEIGHT_SPAN - 1)))
    pairs = ((low, low.noise), (high, high.noise))
    spectra = np.array(
        [
            (level.total.value, noise.power.value, noise.blur, level.total_floor, level.input_power)
            for level, noise in pairs
        ]
    )
    weights, rows = _weigh_in_G(spectra, low.gain + high.gain, usable, max(span, WEIGHT_SPAN))
    sums = grid.sum(weights, rows)
    averaging = [power.averaging for level, noise in pairs for power in (level.total, noise.power)]
    valid, change, model, margin = _distortion_change(*sums, *averaging)
    terms = [(_deviations_in_G(level, noise), sums[1]) for level, noise in pairs]
    error, dof = standard_error(grid, model, valid, weights, *terms, paired=False)
    return Scan(grid, frequency, Link.POWER, _change(valid, change, error, dof, margin), True)


@kernel
def _weigh_in_G(spectra: Real, gain: Real, usable: Mask, span: float) -> tuple[Real, Real]:
    """Return the weights, and the rows whose band sums `_distortion_change` takes.

    `spectra` (2, 5, F) are each level's total, noise, blur, floor and input power.
    """
    rows = np.zeros((10, len(usable)))
    for level in range(2):
        for part in range(4):
            for f in range(len(usable)):
                rows[2 + 4 * level + part, f] = spectra[level, part, f] / spectra[level, 4, f]
        for f in range(len(usable)):
            rows[0, f] += rows[2 + 4 * level, f] + rows[3 + 4 * level, f] + rows[5 + 4 * level, f]
    weights = smooth(rows[0], span)
    for f in range(len(usable)):
        rows[0, f], rows[1, f] = weights[f], gain[f] / 2  # the first counts the usable lines
        weights[f] = usable[f] / weights[f]
    return weights, rows


def _deviations_in_G(level: Level, noise: Noise) -> Real | None:
    if level.total.deviations is None or noise.power.deviations is None:
        return None
    difference = level.total.deviations - noise.power.deviations
    difference *= 1 / level.input_power
    return difference


@elementwise(4)
def _distortion_change(
    width: float, reference: float,
    low_total: float, low_noise: float, low_blur: float, low_floor: float,
    high_total: float, high_noise: float, high_blur: float, high_floor: float,
    of_low_total: Averaging, of_low_noise: Averaging,
    of_high_total: Averaging, of_high_noise: Averaging,
) -> tuple[float, float, float, float]:  # fmt: skip
    """Return whether a band is valid, its change, that one's variance in theory, and its bias."""
    model = (low_total / reference) ** 2 * relative_variance(of_low_total, width)
    model += (low_noise / reference) ** 2 * relative_variance(of_low_noise, width)
    model += (high_total / reference) ** 2 * relative_variance(of_high_total, width)
    model += (high_noise / reference) ** 2 * relative_variance(of_high_noise, width)
    change = (high_total - high_noise) - (low_total - low_noise)
    margin = low_floor + high_floor + SAFETY * (abs(low_blur) + abs(high_blur))
    return 1.0 * (width > 0 and reference > 0), change / reference, model, margin / reference


@elementwise(BAND_FIELDS)
def _change(valid: float, change: float, error: float, dof: float, margin: float) -> Band:
    return band(valid, change, error, dof, margin, 0.0, 0.0, 1.0)
