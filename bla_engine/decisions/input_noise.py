"""Noise on the input, such as an actuator's or a sensor's, which can pose as the plant's own."""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.compiled.cache import kernel, summing_kernel
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions.jackknife import Error
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import Ratio, RatioBand
from bla_engine.decisions.thresholds import (
    FLOOR_SHARE,
    LEAKY_LINES,
    LEAST_OWN_NOISE,
    POWER_QUANTILE,
    SAFETY,
)


def _passed_on(level: Level, high: Level) -> float:
    """Return the noise on the input as the plant passes it on, summed over the lines."""
    assert level.noise is not None
    return _sum_passed_on(high.G, level.noise.covariance, high.usable, high.rounding)


@summing_kernel
def _sum_passed_on(G: Complex, covariance: Real, usable: Mask, rounding: Real) -> float:
    total = least = 0.0
    for i in range(len(G)):
        for f in range(len(usable)):
            total += (G[i, f].real ** 2 + G[i, f].imag ** 2) * covariance[1 + i, f] * usable[f]
    for f in range(len(usable)):
        least += rounding[f]
    return total if total > least else 0.0


def _changes(low: Level, high: Level) -> bool:
    assert high.noise is not None
    quiet, loud = _passed_on(low, high), _passed_on(high, high)
    # Between periods, leakage is one Gaussian value per realisation. A jackknife sees that, and
    # then covers any change that is smaller than its scatter.
    covered = high.noise.power.span <= 1 and low.total.replicated and high.total.replicated
    error = covered * math.sqrt(2 / low.count + 2 / high.count)
    return max(quiet, loud) > math.exp(error) * min(quiet, loud)


def foreign_leakage(level: Level) -> Real:
    """Return the leakage of noise that is not the plant's own.

    The plant's own noise E comes round to the input too, but is coherent with it there.
    """
    noise = level.noise
    if noise is None or not _passed_on(level, level):
        return np.zeros(level.usable.size)
    own = noise.power.value - noise.leakage
    plant = level.G, level.weights, level.rounding, level.usable
    return noise.leakage * _foreign_share(noise.covariance, own, *plant)


@kernel
def _foreign_share(
    covariance: Real, own: Real, G: Complex, weights: Real, rounding: Real, usable: Mask
) -> float:
    inputs = len(G)
    real, pairs = inputs + 1, inputs * (inputs + 1) // 2  # the rows are laid out in `sums`
    foreign = together = 0.0
    for f in range(len(usable)):
        passed_on, cross = 0.0, 0j  # the power of G·U, and its cross power with Y
        for i in range(inputs):
            passed_on += weights[1 + i, f] * covariance[1 + i, f]
            with_output = complex(covariance[real + i, f], covariance[real + pairs + i, f])
            cross += with_output * G[i, f].conjugate()
        for row in range(real + inputs, real + pairs):
            passed_on += weights[row, f] * covariance[row, f]
            passed_on += weights[row + pairs, f] * covariance[row + pairs, f]
        residual = covariance[0, f] + passed_on - 2 * cross.real
        coherent = ((cross.real - passed_on) ** 2 + cross.imag**2) / (residual + rounding[f])
        foreign += usable[f] * np.maximum(passed_on - coherent, 0.0)
        together += usable[f] * (passed_on + np.maximum(own[f], 0.0))
    return foreign / together


def is_leakage(level: Level, foreign: Real) -> bool:
    """Tell whether the level's `foreign_leakage` makes up most of its noise, at most lines."""
    if level.noise is None:
        return False
    leaky = foreign > FLOOR_SHARE * level.noise.power.value
    return bool(np.count_nonzero(leaky) > LEAKY_LINES * leaky.size)


def dilution(foreign: Real, ratio: Ratio) -> Real:
    """Return how much more the plant's own noise must change, as only a share is its own."""
    in_bands = ratio.sum(foreign[None])[0]
    return _dilution(ratio.table, ratio.errors, in_bands, ratio.bands.quantile)[0]


@elementwise
def _dilution(ratio: RatioBand, error: Error, foreign: float, quantile: float) -> tuple[float]:
    own = np.minimum(np.maximum(1 - foreign / ratio.top, LEAST_OWN_NOISE), 1.0)
    needed = (quantile + POWER_QUANTILE) * error.size
    return (math.log1p(math.expm1(needed) / own) - needed,)


class Through(NamedTuple):
    """The most that noise on the input can lower and raise a band's log ratio."""

    fall: float
    rise: float


class _Change(NamedTuple):
    """What a change of G does to the residual, if the input's noise is of each kind."""

    incoherent: float
    as_at_low: float
    as_at_high: float
    leakage: float


def through_input(low: Level, high: Level, ratio: Ratio) -> Real:
    """Return a table of `Through`.

    Noise on the measured input enters Y − G·U through G, so it follows the BLA without any
    Type II. It is at most the part of the input noise that is incoherent with the output noise,
    or else, if the two are correlated, the whole covariance. Noise that really drives the plant
    cancels but for its leakage, which a noisy or nonlinear actuator makes change with the level.
    """
    assert low.noise is not None and high.noise is not None
    covariances = low.noise.covariance, high.noise.covariance
    rows = _through_G(len(low.G), high.weights - low.weights, *covariances)
    if _changes(low, high):
        rows[3] = high.noise.leakage - low.noise.leakage
    return _fall_and_rise(ratio.table, ratio.sum(rows))


@kernel
def _through_G(inputs: int, change: Real, low: Real, high: Real) -> Real:
    """Return the rows of `_Change` for a `change` of the weights; the leakage is left at zero."""
    rows, lines = change.shape
    result, imaginary = np.zeros((4, lines)), inputs * (inputs + 1) // 2
    for i in range(1, 1 + inputs):
        for f in range(lines):
            least = np.inf
            for C in (low, high):
                cross = C[inputs + i, f] ** 2 + C[inputs + i + imaginary, f] ** 2
                least = np.minimum(least, C[i, f] - cross / (C[0, f] + 1e-300))
            result[0, f] += change[i, f] * np.maximum(least, 0.0)
    for row in range(rows):
        for f in range(lines):
            result[1, f] += change[row, f] * low[row, f]
            result[2, f] += change[row, f] * high[row, f]
    return result


@elementwise
def _fall_and_rise(ratio: RatioBand, change: _Change) -> Through:
    low, high, leakage = change.as_at_low, change.as_at_high, SAFETY * change.leakage
    joint = low if abs(low) < abs(high) else high
    fall = np.maximum(-np.minimum(change.incoherent, joint) - leakage, 0.0)
    rise = np.maximum(np.maximum(change.incoherent, joint) + leakage, 0.0)
    return Through(math.log1p(fall / ratio.top), math.log1p(rise / ratio.bottom))
