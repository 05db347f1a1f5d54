"""From the summaries of several levels to one vector of test statistics."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions import circumstances, distortion, input_noise, noise
from bla_engine.decisions.distortion_change import change_scan
from bla_engine.decisions.gaps import gap_scans
from bla_engine.decisions.layout import (
    METHOD_VERSION,
    STATISTICS_SIZE,
    Check,
    Field,
    Header,
    Note,
    Obstacle,
    split,
)
from bla_engine.decisions.level import Level, covers_enough, describe, has_total
from bla_engine.decisions.response import bla_scans
from bla_engine.decisions.scan import Scan
from bla_engine.decisions.selection import keep_best
from bla_engine.decisions.sums import sums_of
from bla_engine.decisions.thresholds import (
    LARGE_TRANSIENT,
    MIN_SEEDS,
    STEADY_NOISE,
)
from bla_engine.errors import InputError, Probed
from bla_engine.estimators.linewise import AnySummary


def compare_levels(
    levels: Sequence[AnySummary],
    sigma_r: Sequence[float],
    frequency: Real,
    *,
    measured: bool = False,
    can_interact: bool | None = None,
    linear_plant: bool | None = None,
    looks: int = 1,
    output: int = 0,
) -> Real:
    """Compare excitation levels, and keep what `judge` needs.

    Parameters
    ----------
    levels : sequence of Summary or ChannelSummary
        One for each level, on the same lines. The numbers of realisations may differ.
    sigma_r : sequence of float
        The rms of the reference at each level, in any unit and order.
    frequency : ndarray, shape (F,)
        The excited lines in Hz.
    measured : bool
        Let levels with under four realisations rest on theory for stationary noise. Otherwise
        they give "undecided", since a simulation can simply be given more seeds.
    can_interact, linear_plant : bool, optional
        What the system's equations prove, if they are known: whether the process noise can meet
        the reference, and whether the way from u to y is linear.
    looks : int
        How often these levels may be tested while seeds are added. The looks share one
        probability of a false "yes".
    output : int
        Which of several outputs to decide.

    Returns
    -------
    ndarray, shape (STATISTICS_SIZE,)
        Laid out as `layout` says; valid for this `METHOD_VERSION`.
    """
    frequency = np.array(frequency, dtype=float)
    _check(levels, sigma_r, frequency)
    driven = [(float(s), level) for s, level in zip(sigma_r, levels, strict=True) if s > 0]
    driven.sort(key=lambda pair: pair[0])
    vector = np.zeros(STATISTICS_SIZE)
    header, body = split(vector)
    header[Header.VERSION] = METHOD_VERSION
    header[Header.CAVEATS] = reduce(or_, (int(s.caveats) for _, s in driven), 0)

    # Empty bands divide zero by zero; every scan marks them invalid.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        obstacle, sigmas, kept = _usable_levels(driven, output, 1 if measured else MIN_SEEDS)
        header[Header.OBSTACLE] = obstacle
        if obstacle:
            return vector
        foreign = input_noise.foreign_leakage(kept[-1])
        scans = _scan(kept, sigmas, foreign, frequency)
        for check, found in scans.items():
            keep_best(found, body[check])
        body[..., Field.MULTIPLICITY] *= looks

        surveys = [circumstances.survey(level) for level in kept]
        drive = [survey.drive for survey in surveys]
        header[Header.REFERENCE_RATIO] = sigmas[-1] / sigmas[0]
        header[Header.INPUT_RATIO] = max(drive) / min(drive)
        header[Header.HIDDEN_NOISE] = circumstances.noise_ceiling(kept[-1])
        noise_free = all(Probed.NOISE_FREE in summary.probed for _, summary in driven)
        holds = {
            Note.NO_NOISE_ESTIMATE: not all(level.noise for level in kept),
            Note.FEW_REALISATIONS: not all(level.total.replicated for level in kept),
            Note.DRIFT: any(survey.drifts for survey in surveys),
            Note.TRANSIENT: any(survey.transient_shows for survey in surveys),
            Note.LARGE_TRANSIENT: any(survey.transient > LARGE_TRANSIENT for survey in surveys),
            Note.LEAKAGE: input_noise.is_leakage(kept[-1], foreign),
            Note.NOISE_HIDDEN: not scans[Check.NOISE],
            Note.LEVEL_LEFT_OUT: len(kept) < len(driven),
            Note.MEASURED: measured,
            Note.NO_INTERACTION: can_interact is False or noise_free,
            Note.LINEAR_PLANT: bool(linear_plant),
        }
    header[Header.NOTES] = sum(note for note, found in holds.items() if found)
    return vector


def _check(levels: Sequence[AnySummary], sigma_r: Sequence[float], frequency: Real) -> None:
    if len(levels) != len(sigma_r):
        raise InputError(f"{len(levels)} levels but {len(sigma_r)} values of sigma_r")
    if not all(0 <= sigma < math.inf for sigma in sigma_r):
        raise InputError("sigma_r must be finite and not negative")
    for level in levels:
        pairs = (level.lines, levels[0].lines), (level.gap_lines, levels[0].gap_lines)
        if not all(a is b or np.array_equal(a, b) for a, b in pairs):
            raise InputError("the levels excite different lines; use one grid at every level")
        if level.lines.shape != frequency.shape:
            raise InputError(f"{level.lines.size} lines but {frequency.size} frequencies")


def _usable_levels(
    driven: list[tuple[float, AnySummary]], output: int, fewest_seeds: int
) -> tuple[Obstacle, list[float], list[Level]]:
    """Return what stops the tests, or else the levels that they can use."""
    if len({sigma for sigma, _ in driven}) < 2:
        return Obstacle.ONE_LEVEL, [], []
    if min(summary.count for _, summary in driven) < fewest_seeds:
        return Obstacle.FEW_SEEDS, [], []
    sums = [(sigma, sums_of(summary, output)) for sigma, summary in driven]
    if not all(has_total(part) for _, part in sums):
        return Obstacle.FEW_LINES, [], []
    described = [(sigma, describe(part)) for sigma, part in sums]
    # A level that drowns in noise is left out, as long as two others remain.
    kept = [pair for pair in described if covers_enough(pair[1].usable)]
    enough = len({sigma for sigma, _ in kept}) > 1
    if any(circumstances.heavy_tailed(level) for _, level in (kept if enough else described)):
        return Obstacle.HEAVY_TAILS, [], []
    if not enough:
        return Obstacle.WEAK_SIGNAL, [], []
    return Obstacle.NONE, [sigma for sigma, _ in kept], [level for _, level in kept]


def _scan(
    levels: list[Level], sigmas: list[float], foreign: Real, frequency: Real
) -> dict[Check, list[Scan]]:
    """Run every test. Each lower level is compared with the highest."""
    scans: dict[Check, list[Scan]] = {check: [] for check in Check}
    high, has_noise = levels[-1], all(level.noise is not None for level in levels)
    for low, sigma in zip(levels[:-1], sigmas, strict=False):
        scans[Check.BLA] += bla_scans(low, high, frequency)
        if not has_noise:
            scans[Check.NOISE].append(noise.total_scan(low, high, frequency))
            continue
        scans[Check.DISTORTION_CHANGE].append(change_scan(low, high, frequency))
        if found := noise.noise_scans(low, high, foreign, (sigmas[-1] / sigma) ** 2, frequency):
            scans[Check.NOISE_LITERAL].append(found[0])
            scans[Check.NOISE].append(found[1])
    if has_noise:
        changes = (scan.table[Field.STATISTIC, 0] for scan in scans[Check.NOISE])
        steady = all(abs(change) < STEADY_NOISE for change in changes)
        on_gaps, scans[Check.OUT_OF_BAND] = gap_scans(levels, frequency, steady)
        scans[Check.DISTORTION] = distortion.excited_scans(levels, frequency, steady) + on_gaps
    return scans
