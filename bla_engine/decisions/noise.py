"""Does the noise depend on the level?"""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Real
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions import input_noise
from bla_engine.decisions.input_noise import Through
from bla_engine.decisions.jackknife import Error
from bla_engine.decisions.layout import Field, Link
from bla_engine.decisions.level import Level, covers_enough
from bla_engine.decisions.line import Line
from bla_engine.decisions.scan import Band, Power, Ratio, RatioBand, Scan, band
from bla_engine.decisions.thresholds import (
    FLOOR_SHARE,
    MOST_INPUT_SCATTER,
    UNSEEN_KURTOSIS,
)


def noise_scans(
    low: Level, high: Level, foreign: Real, power_ratio: float, frequency: Real
) -> tuple[Scan, Scan] | None:
    """Scan for a change in var_noise·σr², as the paper asks, and in the noise at the output.

    `foreign` is the high level's `foreign_leakage`, and `power_ratio` its σr² over the low one's.
    There are no scans if too few lines show real noise.
    """
    assert low.noise is not None and high.noise is not None
    lines = _compare_lines(low.table, high.table, power_ratio)
    noisy = lines[0] > 0
    if not covers_enough(noisy):
        return None
    quiet, loud = Power(lines[1], *low.noise.power[1:]), Power(lines[2], *high.noise.power[1:])
    ratio = Ratio(loud, quiet, noisy, paired=False)
    in_G = ratio.table, ratio.errors, ratio.sum(lines[3:])
    literal = _literal(*in_G, ratio.bands.quantile, _unseen_variance(low) + _unseen_variance(high))
    through = input_noise.through_input(low, high, ratio)
    diluted = input_noise.dilution(foreign, ratio)
    shared = literal[Field.MARGIN], literal[Field.DOUBT]
    at_output = _at_output(ratio.table, ratio.errors, through, diluted, *shared)
    return (
        Scan(ratio.bands, frequency, Link.LOG_RATIO, literal, signed=True),
        Scan(ratio.bands, frequency, Link.LOG_RATIO, at_output, signed=True),
    )


class _InG(NamedTuple):
    floor: float
    loud: float  # the noise of the high level, as var_noise·σr² sees it
    unsure: float  # the variance that the input's scatter adds


@elementwise
def _compare_lines(
    low: Line, high: Line, power_ratio: float
) -> tuple[float, float, float, float, float, float]:
    """Return a mark for real noise, both noises with their floor, and the fields of `_InG`.

    One level may be at its floor, as long as that floor is small beside the other's noise.
    """
    floor = np.maximum(low.floor, high.floor)
    ringing = low.sharp + high.sharp > 0  # one realisation cannot tell it from a peak of the noise
    real = not ringing and floor < FLOOR_SHARE * np.maximum(low.noise, high.noise)
    quiet, loud = low.noise + floor, high.noise + floor
    # var_noise is the noise over |U|², so the two ratios differ by the change in loop gain.
    low_gain = low.input_power * (1 - np.minimum(low.input_scatter, MOST_INPUT_SCATTER))
    high_gain = high.input_power * (1 - np.minimum(high.input_scatter, MOST_INPUT_SCATTER))
    in_G = loud * low_gain / (high_gain / power_ratio)
    unsure = 4 * (low.input_scatter + high.input_scatter) * quiet
    return low.usable * high.usable * real, quiet, loud, floor, in_G, unsure


def _unseen_variance(level: Level) -> float:
    """Return what heavy tails could add to the variance of a log power, where nothing shows them.

    The mean square of n samples of kurtosis κ has the relative variance (κ − 1)/n, of which
    Gaussian theory allows for 2/n. The rest is common to all lines.
    """
    samples = 4 * level.count * level.usable.size  # two periods, all lines
    return 0.0 if level.total.replicated else (UNSEEN_KURTOSIS - 3) / samples


@elementwise
def _literal(ratio: RatioBand, error: Error, in_G: _InG, quantile: float, unseen: float) -> Band:
    share = np.minimum(in_G.floor / np.maximum(ratio.top, ratio.bottom), FLOOR_SHARE)
    doubt = quantile * (math.sqrt(error.size**2 + unseen) - error.size) if unseen else 0.0
    size = math.sqrt(error.size**2 + in_G.unsure / (ratio.bottom * ratio.width))
    log = math.log(in_G.loud / ratio.bottom)
    return band(ratio.valid, log, size, error.dof, -math.log1p(-share), 0.0, doubt, 1.0)


@elementwise
def _at_output(
    ratio: RatioBand, error: Error, through: Through, diluted: float, margin: float, doubt: float
) -> Band:
    unexplained = ratio.log - np.minimum(np.maximum(ratio.log, -through.fall), through.rise)
    hidden = np.maximum(through.fall, through.rise) + diluted
    return band(ratio.valid, unexplained, error.size, error.dof, margin, hidden, doubt, 1.0)


def total_scan(low: Level, high: Level, frequency: Real) -> Scan:
    """Scan for a change in noise and distortion together, where they cannot be told apart."""
    floor = np.maximum(low.floor + low.shape, high.floor + high.shape)
    ratio = Ratio(
        high.total.plus(floor), low.total.plus(floor), low.usable & high.usable, paired=False
    )
    table = _total(ratio.table, ratio.errors, ratio.sum(high.output_power[None])[0])
    return Scan(ratio.bands, frequency, Link.LOG_EXCESS, table, signed=True)


@elementwise
def _total(ratio: RatioBand, error: Error, signal: float) -> Band:
    scale = np.minimum(ratio.top, ratio.bottom) / signal
    return band(ratio.valid, ratio.log, error.size, error.dof, 0.0, 0.0, 0.0, scale)
