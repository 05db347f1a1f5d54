"""Is there distortion on the excited lines?"""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions import leakage, roughness
from bla_engine.decisions.jackknife import Error
from bla_engine.decisions.layout import Field, Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import (
    Band,
    Power,
    Ratio,
    RatioBand,
    Scan,
    band,
)
from bla_engine.decisions.thresholds import (
    SAFETY,
    SLOW_TRANSIENT,
    SPUR_HEIGHT,
    WANDERING_GAIN,
)
from bla_engine.errors import Probed


def spurs(powers: list[Real]) -> Mask:
    """Mark lone lines that stand out alike at every level, as hum or very narrow noise does."""
    return _lone_peaks(np.array(powers))


@kernel
def _lone_peaks(powers: Real) -> Mask:
    lines = powers.shape[1]
    least, most, lone = np.empty(lines), np.empty(lines), np.empty(lines, np.bool_)
    for f in range(lines):
        least[f], most[f] = np.inf, -np.inf
        for level in range(len(powers)):
            least[f] = np.minimum(least[f], powers[level, f])
            most[f] = np.maximum(most[f], powers[level, f])
    for f in range(lines):
        around = np.maximum(least[min(f + 2, lines - 1)], least[max(f - 2, 0)])
        lone[f] = least[f] > SPUR_HEIGHT * around and most[f] < SPUR_HEIGHT * least[f]
    return lone


def excess_scan(
    total: Power,
    noise: Power,
    frequency: Real,
    *,
    usable: Mask,
    signal: Real,
    floor: Real,
    blur: Real,
    leaked: Real,
    leaked_share: float,
    transient: Real,
    wandering: float,
) -> Scan:
    """Scan for total power above noise power, as a fraction of `signal`.

    `floor` bounds what else the total may hold, `blur` is the bias of the noise estimate,
    `leaked_share` how much of `leaked` can be in the total alone, and `wandering` the factor by
    which a wandering gain could lift the total above the noise.
    """
    # A local fit moves noise about within its window, so a band must hold more than one.
    span = max(2 * noise.span, total.span, 3)
    ratio = Ratio(total, noise.plus(floor), usable, paired=True, narrowest=span)
    parts = ratio.sum(np.array([blur, leaked, floor, transient, signal]))
    # Averaging periods lets far more of a slow transient into the total than into the noise.
    slow = SLOW_TRANSIENT if noise.span == 1 else 0.0
    table = _excess(ratio.table, ratio.errors, parts, leaked_share, slow, wandering)
    return Scan(ratio.bands, frequency, Link.LOG_EXCESS, table)


class _Parts(NamedTuple):
    blur: float
    leaked: float
    floor: float
    transient: float
    signal: float


@elementwise
def _excess(
    ratio: RatioBand,
    error: Error,
    parts: _Parts,
    leaked_share: float,
    slow: float,
    wandering: float,
) -> Band:
    per_noise = 1 / ratio.bottom
    bias, leaked = parts.blur * per_noise, parts.leaked * leaked_share * per_noise
    margin = math.log1p(SAFETY * np.maximum(-bias, 0.0) + np.maximum(leaked, 0.0))
    hidden = math.log1p(np.maximum(bias, 0.0) + np.minimum(parts.floor * per_noise, 1.0))
    doubt = math.log(wandering + np.maximum(slow * parts.transient * per_noise, 0.0))
    scale = ratio.bottom / parts.signal
    return band(ratio.valid, ratio.log, error.size, error.dof, margin, hidden, doubt, scale)


def wandering_factor(level: Level, steady_noise: bool) -> float:
    """Return how far a gain that wanders within each record could lift the total over the noise."""
    if steady_noise or level.total.replicated:
        return 1.0
    return 1 + (WANDERING_GAIN - 1) / level.count**2


def leakage_factor(level: Level) -> float:
    """Return the share of the noise's leakage that the total may hold on top."""
    summary = level.sums.summary
    # Local fits remove leakage, and without a probe it counts as transient.
    in_steady_state = summary.noise_span <= 1 and Probed.SETTLED in summary.probed
    return leakage.excess_in_total(summary.settle) if in_steady_state else 0.0


def excited_scans(levels: list[Level], frequency: Real, steady_noise: bool) -> list[Scan]:
    """Scan each level, highest first, for scatter over realisations beyond the noise."""
    hum, scans = spurs([level.total.value for level in levels]), []
    for level in levels[::-1]:
        assert level.noise is not None
        scan = excess_scan(
            level.total,
            level.noise.power,
            frequency,
            usable=level.usable & ~hum,
            signal=level.output_power,
            floor=level.total_floor,
            blur=level.noise.blur,
            leaked=level.noise.leakage,
            leaked_share=leakage_factor(level),
            transient=level.noise.transient,
            wandering=wandering_factor(level, steady_noise),
        )
        if level.count == 1 and not _roughness_differs(levels[0], levels[-1]):
            scan.table[Field.DOUBT] = np.maximum(scan.table[Field.STATISTIC], 0)
        scans.append(scan)
    return scans


def _roughness_differs(low: Level, high: Level) -> bool:
    """Tell whether the difference of two BLAs is rougher than their noise.

    One realisation shows distortion as roughness of G. But a long delay or a sharp mode is rough
    too, and that is the same at every level.
    """
    assert low.noise is not None and high.noise is not None
    input_power = 1 / (1 / low.input_power + 1 / high.input_power)
    difference, _ = roughness.single_total(
        low.sums.summary.lines, high.G[0] - low.G[0], input_power
    )
    expected = input_power * sum(
        (noise.power.value + level.floor) / (level.count * level.input_power)
        for level, noise in ((low, low.noise), (high, high.noise))
    )
    noise = Power(expected, low.noise.power.dof, low.noise.power.span)
    ratio = Ratio(difference, noise, low.usable & high.usable, paired=False)
    return bool(ratio.valid[ratio.log > ratio.bands.quantile * ratio.errors[0]].any())
