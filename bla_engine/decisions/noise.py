"""Does the noise depend on the level?"""

from dataclasses import replace

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.decisions.bands import smooth
from bla_engine.decisions.distortion import bias_margin
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import Ratio, Scan
from bla_engine.estimators.pairs import equation_power

FLOOR_SHARE = 0.5  # lines whose floor is above this share of the noise say nothing about noise
LEAK_SAFETY = 2.0


def noisy_lines(low: Level, high: Level) -> Mask:
    """Mark the lines where the noise estimate of at least one level is real noise.

    The other level may be at its floor, as long as that floor is small beside this noise.
    """
    assert low.noise is not None and high.noise is not None
    floor = np.maximum(low.floor, high.floor)
    loudest = np.maximum(low.noise.value, high.noise.value)
    return low.usable & high.usable & (floor < FLOOR_SHARE * loudest)


def _leak(level: Level) -> Real:
    """Return the input noise that stays in Y − G·U because G varies within the noise window.

    A noisy actuator or controller makes it grow with the level, though the plant is linear.
    """
    assert level.noise is not None
    G, span = level.G, level.noise.span
    if span <= 1:
        return np.zeros(G.size)
    mean = smooth(G.real, span) + 1j * smooth(G.imag, span)
    spread = smooth(np.abs(G) ** 2, span) - np.abs(mean) ** 2 + np.abs(G - mean) ** 2
    chance = smooth(level.variance, span) + level.variance * (1 - 2 / span)
    return (spread - chance) * level.noise_covariance[1]


def _through_input_noise(low: Level, high: Level, ratio: Ratio) -> tuple[Real, Real]:
    """Return the most that measurement noise can lower and raise the residual as G changes.

    Noise on the measured input enters Y − G·U through G, so it follows the BLA without any
    Type II. It is at most the part of the input noise that is incoherent with the output noise,
    or else, if the two are correlated, the whole covariance.
    """
    covariances = np.array([low.noise_covariance, high.noise_covariance])
    incoherent = np.min(
        [uu - (re**2 + im**2) / np.maximum(yy, 1e-300) for yy, uu, re, im in covariances], axis=0
    )
    separate = (np.abs(high.G) ** 2 - np.abs(low.G) ** 2) * np.maximum(incoherent, 0)
    joint = ratio.sum(equation_power(high.G, covariances) - equation_power(low.G, covariances))
    smaller = np.where(np.abs(joint[0]) < np.abs(joint[1]), joint[0], joint[1])
    options = np.array([ratio.sum(separate), smaller])
    options += LEAK_SAFETY * ratio.sum(_leak(high) - _leak(low))
    return np.maximum(-np.min(options, axis=0), 0), np.maximum(np.max(options, axis=0), 0)


def noise_scans(
    low: Level, high: Level, sigma_r: tuple[float, float], frequency: Real
) -> tuple[Scan, Scan]:
    """Scan for a change in var_noise·σr², as the paper asks, and in the noise at the output."""
    assert low.noise is not None and high.noise is not None
    usable = noisy_lines(low, high)
    floor = np.maximum(low.floor, high.floor)
    quiet, loud = (replace(p, value=p.value + floor) for p in (low.noise, high.noise))
    ratio = Ratio(loud, quiet, usable, paired=False)
    transient = np.maximum(ratio.sum(np.array([floor / 2, high.leftover])).max(axis=0), 0)
    margin = bias_margin(quiet, loud) - np.log1p(-np.minimum(transient / ratio.top, 0.9))

    fall, rise = _through_input_noise(low, high, ratio)
    explained = np.clip(ratio.log, -np.log1p(fall / ratio.top), np.log1p(rise / ratio.bottom))
    corrected = ratio.scan(frequency, Link.LOG_RATIO, margin, signed=True)

    # var_noise is the noise over |U|², so the two ratios differ by the change in loop gain.
    gains = [
        level.input_power * (1 - np.minimum(level.input_scatter, 0.5)) / sigma**2
        for level, sigma in zip((low, high), sigma_r, strict=True)
    ]
    literal = np.log(ratio.sum(loud.value * gains[0] / gains[1]) / ratio.bottom)
    unsure = 4 * ratio.sum((low.input_scatter + high.input_scatter) * quiet.value) / ratio.bottom
    error = np.sqrt(ratio.error**2 + unsure / ratio.width)
    return (
        replace(corrected, statistic=literal, error=error),
        replace(corrected, statistic=ratio.log - explained),
    )


def total_scan(low: Level, high: Level, frequency: Real) -> Scan:
    """Scan for a change in noise and distortion together, where they cannot be told apart."""
    assert low.total is not None and high.total is not None
    floor = np.maximum(low.floor + low.shape_floor, high.floor + high.shape_floor)
    quiet, loud = (replace(p, value=p.value + floor) for p in (low.total, high.total))
    usable = low.usable & high.usable
    ratio = Ratio(loud, quiet, usable, paired=False)
    scale = np.minimum(ratio.top, ratio.bottom) / ratio.sum(high.output_power)
    return ratio.scan(frequency, Link.LOG_EXCESS, bias_margin(quiet, loud), scale, signed=True)
