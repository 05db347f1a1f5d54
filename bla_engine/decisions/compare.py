"""From the summaries of several levels to the contrast vector."""

from collections.abc import Sequence

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions import distortion, noise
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
from bla_engine.decisions.level import ROUNDING, Level, describe
from bla_engine.decisions.response import bla_scans
from bla_engine.decisions.scan import MIN_SEEDS, Scan, keep_best
from bla_engine.errors import InputError
from bla_engine.estimators.summary import Summary

MIN_COVERAGE = 0.1  # share of the lines that a test needs
DOMINANCE = 3.5  # tails are heavy once one group holds this many times the noise of the others
SMALL_GROUP_SCATTER = 100.0
DRIFT_SHARE = 0.5  # of the total variance: less is not worth a mention
NEGLIGIBLE = 1e-6  # of the output power: misfit below −60 dB is not worth a mention


def compare_levels(
    levels: Sequence[Summary],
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
    levels : sequence of Summary
        One for each level, on the same lines. The numbers of realisations may differ.
    sigma_r : sequence of float
        The rms of the reference at each level, in any unit and order.
    frequency : ndarray, shape (F,)
        The excited lines in Hz.
    measured : bool
        Let levels with under four realisations rest on theory for stationary noise. Otherwise
        they give "undecided", since a simulation can simply be given more seeds.
    can_interact : bool, optional
        Whether the system's equations let the process noise meet the reference, if they are
        known. Data alone cannot tell Type II from a nonlinear response that does not repeat.

    Returns
    -------
    ndarray, shape (contrast_size,)
        Opaque; valid for this `METHOD_VERSION`.
    """
    frequency = np.asarray(frequency, dtype=float)
    _check(levels, sigma_r, frequency)
    vector = np.zeros(STATISTICS_SIZE)
    header, body = split(vector)
    header[Header.VERSION] = METHOD_VERSION
    driven = sorted(
        ((float(s), level) for s, level in zip(sigma_r, levels, strict=True) if s > 0),
        key=lambda pair: pair[0],
    )
    sigmas, summaries = [pair[0] for pair in driven], [pair[1] for pair in driven]
    header[Header.CAVEATS] = np.bitwise_or.reduce([0, *(int(s.caveats) for s in summaries)])
    if len(set(sigmas)) < 2:
        header[Header.OBSTACLE] = Obstacle.ONE_LEVEL
        return vector
    if min(summary.count for summary in summaries) < (1 if measured else MIN_SEEDS):
        header[Header.OBSTACLE] = Obstacle.FEW_SEEDS
        return vector

    # Empty bands divide zero by zero; every scan marks them invalid.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        described = [describe(summary) for summary in summaries]
        if any(level.total is None for level in described) or frequency.size < 3:
            header[Header.OBSTACLE] = Obstacle.NO_VARIANCE
            return vector
        # A level that drowns in noise is left out, as long as two others remain.
        kept = [i for i, level in enumerate(described) if level.usable.mean() >= MIN_COVERAGE]
        sigmas, described = [sigmas[i] for i in kept], [described[i] for i in kept]
        if len(set(sigmas)) < 2:
            heavy = any(_heavy_tailed(describe(summary)) for summary in summaries)
            header[Header.OBSTACLE] = Obstacle.HEAVY_TAILS if heavy else Obstacle.WEAK_SIGNAL
            return vector
        if any(_heavy_tailed(level) for level in described):
            header[Header.OBSTACLE] = Obstacle.HEAVY_TAILS
            return vector
        drive = [np.sqrt(level.input_power[level.usable].mean()) for level in described]
        # A loop or an actuator may compress the range, so half as many dB will do in u.
        header[Header.LEVEL_RATIO] = min(sigmas[-1] / sigmas[0], (max(drive) / min(drive)) ** 2)
        scans, notes = _scan(described, sigmas, frequency)
        notes |= {True: 0, False: Note.NO_INTERACTION, None: Note.UNKNOWN_EQUATIONS}[can_interact]
        header[Header.NOTES] = notes | (Note.LEVEL_LEFT_OUT if len(kept) < len(summaries) else 0)
        header[Header.HIDDEN_NOISE] = _noise_ceiling(described[-1])
        for check, found in scans.items():
            body[check] = keep_best(found)
        body[..., Field.MULTIPLICITY] *= looks
    return vector


def _check(levels: Sequence[Summary], sigma_r: Sequence[float], frequency: Real) -> None:
    if len(levels) != len(sigma_r):
        raise InputError(f"{len(levels)} levels but {len(sigma_r)} values of sigma_r")
    if not all(np.isfinite(sigma) and sigma >= 0 for sigma in sigma_r):
        raise InputError("sigma_r must be finite and not negative")
    for level in levels:
        if not (
            np.array_equal(level.lines, levels[0].lines)
            and np.array_equal(level.gap_lines, levels[0].gap_lines)
        ):
            raise InputError("the levels excite different lines; use one grid at every level")
        if level.lines.shape != frequency.shape:
            raise InputError(f"{level.lines.size} lines but {frequency.size} frequencies")


def _noise_ceiling(level: Level) -> float:
    """Return the most rms noise there can be at the quieter lines, relative to the output."""
    seen = level.floor if level.noise is None else level.noise.value
    ratio = np.sort(seen)[seen.size // 4] / (level.output_power.mean() + 1e-300)
    return float(np.sqrt(ratio + ROUNDING))


def _heavy_tailed(level: Level) -> bool:
    """Tell whether one group of seeds carries the noise, so that means cannot be trusted."""
    power = level.noise or level.total
    if power is None or power.deviations is None or not power.replicated:
        return False
    real = level.floor < noise.FLOOR_SHARE * power.value
    if real.mean() < MIN_COVERAGE:
        return False
    counts = level.summary.counts[level.summary.counts > 0]
    excess = (power.deviations[:, real] / power.value[real]).mean(axis=1)
    shares = excess * np.sqrt(1 - 1 / counts.size) + counts / counts.sum()
    top = shares.argmax()
    others = (1 - shares[top]) / (counts.sum() - counts[top])
    # The fewer values a group holds, the more its power scatters even with light tails.
    limit = max(DOMINANCE, 1 + SMALL_GROUP_SCATTER / np.sqrt(counts[top] * real.sum()))
    return bool(shares[top] / counts[top] > limit * others)


def _scan(
    levels: list[Level], sigmas: list[float], frequency: Real
) -> tuple[dict[Check, list[Scan]], Note]:
    """Run every test. Each lower level is compared with the highest."""
    scans: dict[Check, list[Scan]] = {check: [] for check in Check}
    notes = Note(0)
    high = levels[-1]
    has_noise = all(level.noise is not None for level in levels)
    if any(level.total and not level.total.replicated for level in levels):
        notes |= Note.FEW_REALISATIONS
    if any(
        level.total and (level.drift > DRIFT_SHARE * level.total.value).any() for level in levels
    ):
        notes |= Note.DRIFT
    if has_noise:
        on_gaps, scans[Check.OUT_OF_BAND] = distortion.gap_scans(levels, frequency)
        scans[Check.DISTORTION] = distortion.excited_scans(levels, frequency) + on_gaps
    else:
        notes |= Note.NO_NOISE_ESTIMATE

    for low, sigma in zip(levels[:-1], sigmas, strict=False):
        scans[Check.BLA] += bla_scans(low, high, frequency)
        if not has_noise:
            scans[Check.NOISE].append(noise.total_scan(low, high, frequency))
            continue
        scans[Check.DISTORTION_CHANGE] += distortion.change_scans(low, high, frequency)
        noisy = noise.noisy_lines(low, high)
        if noisy.mean() >= MIN_COVERAGE:
            if (~noisy & low.usable & (high.floor > NEGLIGIBLE * high.output_power)).any():
                notes |= Note.PARTLY_HIDDEN
            literal, corrected = noise.noise_scans(low, high, (sigma, sigmas[-1]), frequency)
            scans[Check.NOISE_LITERAL].append(literal)
            scans[Check.NOISE].append(corrected)

    if not scans[Check.NOISE]:
        notes |= Note.NOISE_HIDDEN
    return scans, notes
