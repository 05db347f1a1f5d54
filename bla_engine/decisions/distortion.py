"""Is there distortion, on the excited lines or between them, and does it change with level?"""

from dataclasses import replace

import numpy as np

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.decisions.bands import bands, shifted, smooth, widen
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level, filled_groups, from_groups
from bla_engine.decisions.scan import WEIGHT_SPAN, Power, Ratio, Scan, standard_error
from bla_engine.decisions.transient import misfit_floor
from bla_engine.estimators.pairs import equation_power

# Of the noise power: how far a noise estimate may be off, however many seeds there are.
NOISE_BIAS = 0.02
# The same without replicates, where drift would go unnoticed.
UNREPLICATED_BIAS = 0.12
MAX_BULGE = 5.0  # log ratio
SPUR_HEIGHT = 10.0  # over the neighbouring lines, in power


def bias_margin(*powers: Power) -> float:
    """Return the log ratio that a bias of these estimates could explain."""
    replicated = all(power.replicated for power in powers)
    return float(np.log1p(NOISE_BIAS if replicated else UNREPLICATED_BIAS))


def spurs(powers: list[Real]) -> Mask:
    """Mark lone lines that stand out alike at every level, as mains hum does."""
    least, most = np.min(powers, axis=0), np.max(powers, axis=0)
    around = np.maximum(shifted(least, 2), shifted(least, -2))
    return (least > SPUR_HEIGHT * around) & (most < SPUR_HEIGHT * least)


def _ceiling(noise: Power, floor: Real) -> Real:
    """Return the most that noise can put on a line, given its mean over a window.

    A window flattens a peak of the noise spectrum, so the estimate is raised wherever it bulges
    by more than chance.
    """
    if noise.span <= 1:
        return noise.value + floor
    reach = int(noise.span) + 1
    log = np.log(noise.value + floor)
    bulge = log - (shifted(log, reach) + shifted(log, -reach)) / 2
    bulge -= 4 / np.sqrt(noise.dof * noise.span)
    if not (bulge > 0).any():
        return noise.value + floor
    return noise.value * np.exp(widen(np.clip(bulge, 0, MAX_BULGE), reach // 2)) + floor


def _excess(
    total: Power,
    noise: Power,
    floor: Real,
    usable: Mask,
    signal: Real,
    frequency: Real,
    drift: Real | float = 0.0,
) -> Scan:
    """Scan for total power above noise power, as a fraction of `signal`."""
    if total.span < noise.span:  # see both through the same window
        seen = smooth(np.where(usable, total.value, noise.value), noise.span)
        total = replace(total, value=seen)
    bottom = replace(noise, value=noise.value + floor)
    ratio = Ratio(total, bottom, usable, paired=True, narrowest=max(noise.span, total.span))
    margin = bias_margin(total, noise) + np.log(
        np.maximum(ratio.sum(_ceiling(noise, floor) + drift) / ratio.bottom, 1)
    )
    return ratio.scan(frequency, Link.LOG_EXCESS, margin, ratio.bottom / ratio.sum(signal))


def excited_scans(levels: list[Level], frequency: Real) -> list[Scan]:
    """Scan each level for scatter over realisations that the noise does not explain."""
    hum = spurs([level.total.value for level in levels if level.total is not None])
    return [
        _excess(
            level.total, level.noise, level.floor + level.shape_floor, level.usable & ~hum,
            level.output_power, frequency, level.drift,
        )
        for level in levels
        if level.total is not None and level.noise is not None
    ]  # fmt: skip


def _between_lines(level: Level) -> tuple[Complex, Real]:
    """Return G at the gaps, and a generous bound on its squared error there."""
    lines, gaps = level.summary.lines, level.summary.gap_lines
    G = level.G
    # Leaving a line out doubles the spacing, so this overstates the error of interpolation.
    miss = np.zeros(G.size)
    along = (lines[1:-1] - lines[:-2]) / (lines[2:] - lines[:-2])
    miss[1:-1] = np.abs(G[:-2] + along * (G[2:] - G[:-2]) - G[1:-1]) ** 2
    error = np.interp(gaps, lines, widen(miss, 1) + level.variance)
    error[_far(level)] = 100 * np.max(np.abs(G) ** 2)
    return np.interp(gaps, lines, G), error


def _far(level: Level) -> Mask:
    """Mark the gaps where G is unknown: outside the band, or in a wide hole."""
    lines, gaps = level.summary.lines, level.summary.gap_lines
    above = np.clip(np.searchsorted(lines, gaps), 1, lines.size - 1)
    hole = lines[above] - lines[above - 1] > 4 * np.median(np.diff(lines))
    return hole | (gaps < lines[0]) | (gaps > lines[-1])


def _input_is_distorted(level: Level) -> bool:
    """Tell whether u holds far more than noise, at the excited lines or between them."""
    summary, near = level.summary, ~_far(level)
    scatter = level.input_scatter * level.input_power * summary.count**2
    excess = [scatter - 2 * summary.noise[:, 1].sum(axis=0)]
    if near.any():
        excess.append((summary.gap_power[:, 1, near] - 2 * summary.gap_noise[:, 1, near]).sum(0))
    return any(np.median(values) > 0 for values in excess)


def gap_scans(levels: list[Level], frequency: Real) -> tuple[list[Scan], list[Scan]]:
    """Scan the unexcited lines.

    Returns the scans for distortion that the plant must have made, and those for distortion
    where G is unknown, which a linear plant could also have passed on from its input.
    """
    lines, gaps = levels[0].summary.lines, levels[0].summary.gap_lines
    if not gaps.size or not all(
        np.isfinite(level.summary.gap_noise.sum() + level.summary.gap_power.sum())
        for level in levels
    ):
        return [], []
    gap_frequency = gaps * (frequency[-1] / lines[-1])
    hum = spurs([level.summary.gap_power[:, 0].sum(0) / level.summary.count for level in levels])
    certain, doubtful = [], []
    for level in levels:
        summary, count = level.summary, level.summary.count
        filled = filled_groups(summary)
        counts = summary.counts[filled]
        power, noise_sums = summary.gap_power[filled], summary.gap_noise[filled]
        G, G_error = _between_lines(level)
        far = _far(level)
        # A window covers fewer gaps than harmonics; take the densest the gaps can be.
        spacing = np.median(np.diff(gaps)) if gaps.size > 1 else np.inf
        span = summary.noise_span
        if span > 1:
            span = max(span * np.median(np.diff(lines)) / spacing, 1.0)
        total = from_groups(equation_power(G, power), counts, count, count, 1.0)
        dof = count * summary.dof_noise / span
        noise = from_groups(equation_power(G, noise_sums), counts, count, dof, span)

        input_power, input_noise = (sums[:, 1].sum(axis=0) / count for sums in (power, noise_sums))
        chance = 1 + 4 / np.sqrt(count * min(WEIGHT_SPAN, gaps.size))
        driven = smooth(input_power, WEIGHT_SPAN) > chance * smooth(input_noise, WEIGHT_SPAN)
        driven |= input_power > (1 + 8 / np.sqrt(count)) * input_noise
        leak = driven * np.maximum(input_power - input_noise, 0) * G_error
        misfit = equation_power(G, summary.gap_misfit) / count
        floor = np.interp(gaps, lines, level.floor) + misfit_floor(misfit, noise.value, count, span)
        signal = np.where(
            far, level.output_power.mean(), np.interp(gaps, lines, level.output_power)
        )
        usable = ~hum & (np.interp(gaps, lines, 1.0 * level.usable) == 1)
        certain.append(_excess(total, noise, floor + 2 * leak, usable, signal, gap_frequency))
        if (far & driven).any() and not _input_is_distorted(level):
            doubtful.append(_excess(total, noise, floor, usable & far, signal, gap_frequency))
    return certain, doubtful


def change_scans(low: Level, high: Level, frequency: Real) -> list[Scan]:
    """Scan for a change in the variance of G due to distortion, as a fraction of |G|²."""
    usable = low.usable & high.usable
    powers, floor = [], np.zeros(usable.size)
    for level in (low, high):
        if level.total is None or level.noise is None:
            return []
        powers.append([p.times(1 / level.input_power) for p in (level.total, level.noise)])
        floor += (level.floor + level.shape_floor + level.drift) / level.input_power
    span = max(power.span for pair in powers for power in pair)
    grid = bands(usable.size, int(max(2 * span, 16)))
    pool = floor + sum(power.value for pair in powers for power in pair)
    weights = usable / smooth(pool, max(span, WEIGHT_SPAN))
    gain = np.abs(low.G) ** 2 / 2 + np.abs(high.G) ** 2 / 2
    width, reference, margin = grid.sum(np.array([usable, weights * gain, weights * floor]))
    valid = (width > 0) & (reference > 0)

    distortion, model, spread = [], 0 * width, []
    for total, noise in powers:
        seen, chance = grid.sum(np.array([total.value, noise.value]) * weights)
        distortion.append(seen - chance)
        model += seen**2 * (total.relative_variance(width) + total.unseen_variance)
        model += chance**2 * (noise.relative_variance(width) + noise.unseen_variance)
        margin += bias_margin(total, noise) * seen
        if total.deviations is not None and noise.deviations is not None:
            spread.append(grid.sum((total.deviations - noise.deviations) * weights))
    error, dof = standard_error(grid, model, valid, spread if len(spread) == 2 else [])
    change = (distortion[1] - distortion[0]) / reference
    return [
        Scan(
            grid, frequency, Link.POWER, valid, change, error / reference, dof,
            margin / reference, signed=True,
        )
    ]  # fmt: skip
