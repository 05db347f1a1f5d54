"""Does the noise depend on the level?"""

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import Ratio, Scan
from bla_engine.decisions.sums import project, residual_weights
from bla_engine.decisions.thresholds import FLOOR_SHARE, POWER_QUANTILE, SAFETY, UNSEEN_KURTOSIS
from bla_engine.estimators.pairs import power


def noisy_lines(low: Level, high: Level) -> Mask:
    """Mark the lines where the noise estimate of at least one level is real noise.

    The other level may be at its floor, as long as that floor is small beside this noise.
    """
    assert low.noise is not None and high.noise is not None
    floor = np.maximum(low.floor, high.floor)
    loudest = np.maximum(low.noise.power.value, high.noise.power.value)
    ringing = low.sharp | high.sharp  # one realisation cannot tell that from a peak of the noise
    return low.usable & high.usable & ~ringing & (floor < FLOOR_SHARE * loudest)


def _input_noise(level: Level, high: Level) -> float:
    """Return the noise on the input as the plant passes it on, summed over the lines."""
    assert level.noise is not None
    passed_on = power(high.G) * level.noise.covariance[level.sums.input_rows] * high.usable
    return float(passed_on.sum()) if passed_on.sum() > high.rounding.sum() else 0.0


def _input_noise_changes(low: Level, high: Level) -> bool:
    assert high.noise is not None
    quiet, loud = _input_noise(low, high), _input_noise(high, high)
    # Between periods, leakage is one Gaussian value per realisation. A jackknife sees that, and
    # then covers any change that is smaller than its scatter.
    covered = high.noise.power.span <= 1 and low.total.replicated and high.total.replicated
    error = covered * np.sqrt(2 / low.count + 2 / high.count)
    return bool(max(quiet, loud) > np.exp(error) * min(quiet, loud))


def _foreign_leakage(level: Level) -> Real:
    """Return the leakage of noise that is not the plant's own, such as an actuator's or a sensor's.

    The plant's own noise E comes round to the input too, but is coherent with it there.
    """
    noise = level.noise
    assert noise is not None
    if not _input_noise(level, level):
        return 0 * noise.leakage
    # The powers of Y ∓ G·U and Y − j·G·U give those of G·U and its cross power with E = Y − G·U.
    yy, ee = noise.covariance[0], project(level.weights, noise.covariance)
    plus, turned = (project(residual_weights(g * level.G), noise.covariance) for g in (-1, 1j))
    passed_on = (ee + plus) / 2 - yy
    cross = ((yy - ee - passed_on) ** 2 + (yy + passed_on - turned) ** 2) / 4
    foreign = np.maximum(passed_on - cross / (ee + level.rounding), 0)
    own = np.maximum(noise.power.value - noise.leakage, 0)
    return noise.leakage * (foreign @ level.usable) / ((passed_on + own) @ level.usable)


def is_leakage(level: Level) -> bool:
    """Tell whether leakage of foreign noise makes up most of the noise, at most lines."""
    if level.noise is None:
        return False
    return bool(np.mean(_foreign_leakage(level) > FLOOR_SHARE * level.noise.power.value) > 0.5)


def _dilution(high: Level, ratio: Ratio) -> Real:
    """Return how much more the plant's own noise must change, as only a share is its own."""
    own = np.clip(1 - ratio.sum(_foreign_leakage(high)) / ratio.top, 1e-3, 1)
    needed = (ratio.bands.quantile + POWER_QUANTILE) * ratio.error
    return np.log1p(np.expm1(needed) / own) - needed


def _through_input(low: Level, high: Level, ratio: Ratio) -> tuple[Real, Real]:
    """Return the most that noise on the input can lower and raise the residual between levels.

    Noise on the measured input enters Y − G·U through G, so it follows the BLA without any
    Type II. It is at most the part of the input noise that is incoherent with the output noise,
    or else, if the two are correlated, the whole covariance. Noise that really drives the plant
    cancels but for its leakage, which a noisy or nonlinear actuator makes change with the level.
    """
    assert low.noise is not None and high.noise is not None
    covariances, inputs = np.array([low.noise.covariance, high.noise.covariance]), len(low.G)
    real, imaginary = np.split(covariances[:, 1 + inputs :], 2, axis=1)
    coherent = (real[:, :inputs] ** 2 + imaginary[:, :inputs] ** 2) / (covariances[:, :1] + 1e-300)
    incoherent = np.maximum((covariances[:, 1 : 1 + inputs] - coherent).min(axis=0), 0)
    separate, leakage, *joint = ratio.sum(
        np.array(
            [
                ((power(high.G) - power(low.G)) * incoherent).sum(axis=0),
                (high.noise.leakage - low.noise.leakage) * _input_noise_changes(low, high),
                *project(high.weights - low.weights, covariances),
            ]
        )
    )
    smaller = np.where(np.abs(joint[0]) < np.abs(joint[1]), joint[0], joint[1])
    options = np.array([separate, smaller]) + SAFETY * leakage
    return np.maximum(-options.min(axis=0), 0), np.maximum(options.max(axis=0), 0)


def _impulsive_doubt(ratio: Ratio, levels: tuple[Level, Level]) -> Real | float:
    """Return what unseen heavy tails could add to the log ratio of two powers.

    The mean square of n samples of kurtosis κ has the relative variance (κ − 1)/n, of which
    Gaussian theory allows for 2/n. The rest is common to all lines.
    """
    unseen = sum(
        (UNSEEN_KURTOSIS - 3) / (4 * level.count * level.usable.size)  # two periods, all lines
        for level in levels
        if not level.total.replicated
    )
    return unseen and ratio.bands.quantile * (np.sqrt(ratio.error**2 + unseen) - ratio.error)


def noise_scans(
    low: Level, high: Level, sigma_r: tuple[float, float], frequency: Real
) -> tuple[Scan, Scan]:
    """Scan for a change in var_noise·σr², as the paper asks, and in the noise at the output."""
    assert low.noise is not None and high.noise is not None
    floor = np.maximum(low.floor, high.floor)
    quiet, loud = low.noise.power.plus(floor), high.noise.power.plus(floor)
    ratio = Ratio(loud, quiet, noisy_lines(low, high), paired=False)
    # var_noise is the noise over |U|², so the two ratios differ by the change in loop gain.
    gains = [
        level.input_power * (1 - np.minimum(level.input_scatter, 0.5)) / sigma**2
        for level, sigma in zip((low, high), sigma_r, strict=True)
    ]
    scatter = low.input_scatter + high.input_scatter
    floor, literal, unsure = ratio.sum(
        np.array([floor, loud.value * gains[0] / gains[1], 4 * scatter * quiet.value])
    )
    margin = -np.log1p(-np.minimum(floor / np.maximum(ratio.top, ratio.bottom), FLOOR_SHARE))
    fall, rise = _through_input(low, high, ratio)
    fall, rise = np.log1p(fall / ratio.top), np.log1p(rise / ratio.bottom)
    shared = {"margin": margin, "doubt": _impulsive_doubt(ratio, (low, high)), "signed": True}
    return (
        ratio.scan(
            frequency,
            Link.LOG_RATIO,
            statistic=np.log(literal / ratio.bottom),
            error=np.sqrt(ratio.error**2 + unsure / (ratio.bottom * ratio.width)),
            **shared,
        ),
        ratio.scan(
            frequency,
            Link.LOG_RATIO,
            statistic=ratio.log - np.minimum(np.maximum(ratio.log, -fall), rise),
            hidden=np.maximum(fall, rise) + _dilution(high, ratio),
            **shared,
        ),
    )


def total_scan(low: Level, high: Level, frequency: Real) -> Scan:
    """Scan for a change in noise and distortion together, where they cannot be told apart."""
    floor = np.maximum(low.floor + low.shape, high.floor + high.shape)
    ratio = Ratio(
        high.total.plus(floor), low.total.plus(floor), low.usable & high.usable, paired=False
    )
    scale = np.minimum(ratio.top, ratio.bottom) / ratio.sum(high.output_power)
    return ratio.scan(frequency, Link.LOG_EXCESS, scale=scale, signed=True)
