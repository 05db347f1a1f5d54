"""Is there distortion on the unexcited lines? Even distortion of an odd multisine is only there."""

from functools import partial

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.decisions import leakage
from bla_engine.decisions.bands import smooth, widen
from bla_engine.decisions.distortion import excess_scan, leakage_factor, spurs, wandering_factor
from bla_engine.decisions.groups import from_groups
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import Scan
from bla_engine.decisions.sums import project, residual_weights
from bla_engine.decisions.thresholds import (
    BEYOND_CHANCE,
    SAFETY,
    UNKNOWN_GAIN,
    WEIGHT_SPAN,
    WIDE_HOLE,
)
from bla_engine.decisions.transient import transient_ceiling
from bla_engine.errors import Probed
from bla_engine.estimators.local.windows import interpolate
from bla_engine.estimators.pairs import power


def gap_scans(
    levels: list[Level], frequency: Real, steady_noise: bool
) -> tuple[list[Scan], list[Scan]]:
    """Scan the unexcited lines.

    Returns the scans for distortion that the plant must have made, and those for distortion
    where G is unknown, which a linear plant could also have passed on from its input.
    """
    lines, gaps = levels[0].sums.summary.lines, levels[0].sums.summary.gap_lines
    if not gaps.size or not all(
        np.isfinite(level.sums.gap_noise.sum() + level.sums.gap_power.sum()) for level in levels
    ):
        return [], []
    gap_frequency, far = gaps * (frequency[-1] / lines[-1]), _far(lines, gaps)
    hum = spurs([level.sums.gap_power[:, 0].sum(axis=0) / level.count for level in levels])
    certain, doubtful = [], []
    for level in levels:
        assert level.noise is not None
        sums, count = level.sums, level.count
        summary, values = sums.summary, count * sums.inputs
        G, G_error = _between_lines(level, far)
        weights, span = residual_weights(G), _span(lines, gaps, summary.noise_span)
        groups, dof = (sums.counts, count, np.ones(gaps.size)), values * summary.dof_noise / span
        total = from_groups(project(weights, sums.gap_power), *groups, values, 1.0)
        noise = from_groups(project(weights, sums.gap_noise), *groups, dof, span)
        blur = project(weights, level.noise.gap_blur)
        if summary.noise_span > 1:
            blur = smooth(total.value, max(span, 3.0)) - total.value
        misfit, transient = project(weights, sums.gap_misfit) / count, np.zeros(gaps.size)
        leaked = leakage.from_afar(misfit, noise.value, summary.dof_noise, lines.size)
        if Probed.SETTLED not in summary.probed:
            transient = transient_ceiling(misfit, noise.value, values, span)
        floor = np.interp(gaps, lines, level.floor) + transient
        signal = np.interp(gaps, lines, level.output_power)
        signal[far] = level.output_power.mean()
        usable = ~hum & (np.interp(gaps, lines, 1.0 * level.usable) == 1)
        scan = partial(
            excess_scan, total, noise, gap_frequency, signal=signal, blur=blur,
            leaked=leaked, leaked_share=leakage_factor(level), transient=transient,
            wandering=wandering_factor(level, steady_noise),
        )  # fmt: skip
        driving = _input_between_lines(level)
        certain.append(scan(usable=usable, floor=floor + SAFETY * driving * G_error))
        if driving[far].any() and not _input_is_distorted(level, ~far):
            doubtful.append(scan(usable=usable & far, floor=floor))
    return certain, doubtful


def _far(lines: Index, gaps: Index) -> Mask:
    """Mark the gaps where G is unknown: outside the band, or in a wide hole."""
    above = np.clip(np.searchsorted(lines, gaps), 1, lines.size - 1)
    hole = lines[above] - lines[above - 1] > WIDE_HOLE * np.median(np.diff(lines))
    return hole | (gaps < lines[0]) | (gaps > lines[-1])


def _span(lines: Index, gaps: Index, noise_span: float) -> float:
    """Return how many gaps a noise window covers where they are densest."""
    if noise_span <= 1 or gaps.size < 2:
        return 1.0
    return float(max(noise_span * np.median(np.diff(lines)) / np.median(np.diff(gaps)), 1.0))


def _between_lines(level: Level, far: Mask) -> tuple[Complex, Real]:
    """Return G at the gaps, and a generous bound on its squared error there."""
    lines, gaps, G = level.sums.summary.lines, level.sums.summary.gap_lines, level.G
    # Leaving a line out doubles the spacing, so this overstates the error of interpolation.
    miss = np.zeros(lines.size)
    along = (lines[1:-1] - lines[:-2]) / (lines[2:] - lines[:-2])
    miss[1:-1] = power(G[:, :-2] + along * (G[:, 2:] - G[:, :-2]) - G[:, 1:-1]).sum(axis=0)
    error = np.interp(gaps, lines, widen(miss, 1) + level.variance / level.input_power)
    error[far] = UNKNOWN_GAIN**2 * power(G).sum(axis=0).max()
    return np.ascontiguousarray(interpolate(G, lines, gaps)), error


def _input_between_lines(level: Level) -> Real:
    """Return the power of the input at the gaps, where it exceeds its noise beyond chance."""
    sums, count = level.sums, level.count
    seen, noise = (
        part[:, sums.input_rows].sum(axis=(0, 1)) / count
        for part in (sums.gap_power, sums.gap_noise)
    )
    chance = 1 + BEYOND_CHANCE / np.sqrt(count * min(WEIGHT_SPAN, seen.size))
    driven = smooth(seen, WEIGHT_SPAN) > chance * smooth(noise, WEIGHT_SPAN)
    driven |= seen > (1 + SAFETY * BEYOND_CHANCE / np.sqrt(count)) * noise
    return driven * np.maximum(seen - noise, 0)


def _input_is_distorted(level: Level, near: Mask) -> bool:
    """Tell whether u holds far more than noise, at the excited lines or between them."""
    sums, rows = level.sums, level.sums.input_rows
    scatter = level.input_scatter * level.input_power * sums.inputs * level.count**2
    excess = [scatter - SAFETY * sums.noise[:, rows].sum(axis=(0, 1))]
    if near.any():
        at_gaps = sums.gap_power[:, rows] - SAFETY * sums.gap_noise[:, rows]
        excess.append(at_gaps.sum(axis=(0, 1))[near])
    return any(np.median(values) > 0 for values in excess)
