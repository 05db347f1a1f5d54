"""Does the noise depend on the level?"""

import math

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions import input_noise
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import BAND_FIELDS, Band, Ratio, Scan, band
from bla_engine.decisions.thresholds import FLOOR_SHARE, MOST_INPUT_SCATTER, UNSEEN_KURTOSIS


def noisy_lines(low: Level, high: Level) -> Mask:
    """Mark the lines where the noise estimate of at least one level is real noise.

    The other level may be at its floor, as long as that floor is small beside this noise.
    """
    assert low.noise is not None and high.noise is not None
    floor = np.maximum(low.floor, high.floor)
    loudest = np.maximum(low.noise.power.value, high.noise.power.value)
    ringing = low.sharp | high.sharp  # one realisation cannot tell that from a peak of the noise
    return low.usable & high.usable & ~ringing & (floor < FLOOR_SHARE * loudest)


def _impulsive_doubt(ratio: Ratio, levels: tuple[Level, Level]) -> Real:
    """Return what unseen heavy tails could add to the log ratio of two powers.

    The mean square of n samples of kurtosis κ has the relative variance (κ − 1)/n, of which
    Gaussian theory allows for 2/n. The rest is common to all lines.
    """
    unseen = sum(
        (UNSEEN_KURTOSIS - 3) / (4 * level.count * level.usable.size)  # two periods, all lines
        for level in levels
        if not level.total.replicated
    )
    if not unseen:
        return np.zeros(ratio.error.size)
    return ratio.bands.quantile * (np.sqrt(ratio.error**2 + unseen) - ratio.error)


def noise_scans(
    low: Level, high: Level, noisy: Mask, foreign: Real, power_ratio: float, frequency: Real
) -> tuple[Scan, Scan]:
    """Scan for a change in var_noise·σr², as the paper asks, and in the noise at the output.

    `foreign` is the high level's `foreign_leakage`, and `power_ratio` its σr² over the low one's.
    """
    assert low.noise is not None and high.noise is not None
    floor = np.maximum(low.floor, high.floor)
    quiet, loud = low.noise.power.plus(floor), high.noise.power.plus(floor)
    ratio = Ratio(loud, quiet, noisy, paired=False)
    inputs = low.input_power, low.input_scatter, high.input_power, high.input_scatter
    floor, literal, unsure = ratio.sum(_in_G(floor, quiet.value, loud.value, *inputs, power_ratio))
    margin = -np.log1p(-np.minimum(floor / np.maximum(ratio.top, ratio.bottom), FLOOR_SHARE))
    shared = ratio.valid, ratio.error, ratio.dof, margin, _impulsive_doubt(ratio, (low, high))
    fall, rise = input_noise.through_input(low, high, ratio)
    explained = np.log1p(fall / ratio.top), np.log1p(rise / ratio.bottom)
    in_G = _literal(*shared, np.log(literal / ratio.bottom), unsure / (ratio.bottom * ratio.width))
    at_output = _at_output(*shared, ratio.log, *explained, input_noise.dilution(foreign, ratio))
    return (
        Scan(ratio.bands, frequency, Link.LOG_RATIO, in_G, signed=True),
        Scan(ratio.bands, frequency, Link.LOG_RATIO, at_output, signed=True),
    )


@elementwise(3)
def _in_G(
    floor: float, quiet: float, loud: float,
    low_input: float, low_scatter: float, high_input: float, high_scatter: float,
    power_ratio: float,
) -> tuple[float, float, float]:  # fmt: skip
    """Return the floor, the loud noise as var_noise·σr² sees it, and the variance this adds."""
    # var_noise is the noise over |U|², so the two ratios differ by the change in loop gain.
    low_gain = low_input * (1 - np.minimum(low_scatter, MOST_INPUT_SCATTER))
    high_gain = high_input * (1 - np.minimum(high_scatter, MOST_INPUT_SCATTER)) / power_ratio
    return floor, loud * low_gain / high_gain, 4 * (low_scatter + high_scatter) * quiet


@elementwise(BAND_FIELDS)
def _literal(
    valid: float, error: float, dof: float, margin: float, doubt: float, log: float, unsure: float
) -> Band:
    return band(valid, log, math.sqrt(error**2 + unsure), dof, margin, 0.0, doubt, 1.0)


@elementwise(BAND_FIELDS)
def _at_output(
    valid: float, error: float, dof: float, margin: float, doubt: float,
    log: float, fall: float, rise: float, dilution: float,
) -> Band:  # fmt: skip
    unexplained = log - np.minimum(np.maximum(log, -fall), rise)
    hidden = np.maximum(fall, rise) + dilution
    return band(valid, unexplained, error, dof, margin, hidden, doubt, 1.0)


def total_scan(low: Level, high: Level, frequency: Real) -> Scan:
    """Scan for a change in noise and distortion together, where they cannot be told apart."""
    floor = np.maximum(low.floor + low.shape, high.floor + high.shape)
    ratio = Ratio(
        high.total.plus(floor), low.total.plus(floor), low.usable & high.usable, paired=False
    )
    scale = np.minimum(ratio.top, ratio.bottom) / ratio.sum(high.output_power[None])[0]
    return Scan(ratio.bands, frequency, Link.LOG_EXCESS, _total(*ratio.test, scale), signed=True)


@elementwise(BAND_FIELDS)
def _total(valid: float, log: float, error: float, dof: float, scale: float) -> Band:
    return band(valid, log, error, dof, 0.0, 0.0, 0.0, scale)
