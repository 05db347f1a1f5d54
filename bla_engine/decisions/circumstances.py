"""What a level's lines say about how far its tests can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import summing_kernel
from bla_engine.decisions.level import Level
from bla_engine.decisions.line import ROW
from bla_engine.decisions.thresholds import (
    DOMINANCE,
    FLOOR_SHARE,
    MIN_COVERAGE,
    ROUNDING,
    TAIL_RARITY,
)


def heavy_tailed(level: Level) -> bool:
    """Tell whether one group of seeds carries the noise, so that means cannot be trusted."""
    power = level.total if level.noise is None else level.noise.power
    if not power.replicated:
        return False
    counts = level.sums.counts
    lines, share, seeds = _loudest_group(power.value, power.deviations, level.floor, counts)
    # Leakage is one Gaussian value per realisation, so small groups scatter even with light tails.
    rarity = TAIL_RARITY / seeds
    limit = max(DOMINANCE, 1 + 2 * math.sqrt(rarity) + 2 * rarity)
    return lines >= MIN_COVERAGE and share / seeds > limit * (1 - share) / (level.count - seeds)


@summing_kernel
def _loudest_group(
    power: Real, deviations: Real, floor: Real, counts: Index
) -> tuple[float, float, int]:
    """Return the share of lines above their floor, a group's largest share there, and its seeds."""
    weights, real, count = np.empty(len(power)), 0, 0
    for f in range(len(power)):
        is_real = floor[f] < FLOOR_SHARE * power[f]
        weights[f] = 1 / power[f] if is_real else 0.0
        real += is_real
    for k in range(len(counts)):
        count += counts[k]
    most, seeds = -np.inf, counts[0]
    for k in range(len(counts)):
        excess = 0.0
        for f in range(len(power)):
            excess += weights[f] * deviations[k, f]
        share = excess / real * math.sqrt(1 - 1 / len(counts)) + counts[k] / count
        if share > most:
            most, seeds = share, counts[k]
    return real / len(power), most, seeds


class Survey(NamedTuple):
    """One level as a whole."""

    drive: float  # rms input at the usable lines
    drifts: bool  # drift may be much of the total at some line
    transient_shows: bool  # transient may be much of the noise at some line
    transient: float  # its share of the output's power


def survey(level: Level) -> Survey:
    """Sum up the lines of a level."""
    return Survey(*_survey(level.table))


@summing_kernel
def _survey(table: Real) -> tuple[float, bool, bool, float]:
    usable = drive = left = output = 0.0
    drifts = shows = False
    for f in range(table.shape[1]):
        line = table[:, f]
        usable += line[ROW.usable]
        drive += line[ROW.input_power] if line[ROW.usable] else 0.0
        drifts |= line[ROW.drift] > np.maximum(FLOOR_SHARE * line[ROW.total], line[ROW.floor])
        shows |= line[ROW.transient] > FLOOR_SHARE * line[ROW.noise] + line[ROW.rounding]
        left += np.minimum(line[ROW.transient], line[ROW.noise])
        output += line[ROW.output_power]
    return math.sqrt(drive / usable), drifts, shows, left / output


def noise_ceiling(level: Level) -> float:
    """Return the most rms noise that there can be at a typical line, relative to its output."""
    seen, rounding = level.floor if level.noise is None else level.noise.power.value, level.rounding
    # Rounding is as large at weak lines as at strong ones, and is no noise.
    ratio = (seen - rounding) / (level.output_power + rounding)
    ratio.partition(middle := ratio.size // 2)
    return math.sqrt(max(ratio[middle], 0) + ROUNDING)
