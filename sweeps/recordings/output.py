"""Estimates of measured records as text."""

from collections.abc import Sequence

import numpy as np

from bla_engine.arrays import Real
from sweeps.recordings.analysis import Analysis, gap_levels

COLUMNS = ("frequency", "G_real", "G_imag", "var_noise", "var_total", "var_distortion")


def as_csv(analyses: Sequence[Analysis]) -> str:
    """One row a line, in full precision; levels of a measurement add a first column, sigma_r."""
    levelled = analyses[0].sigma_r is not None
    rows = [",".join(("sigma_r",) * levelled + COLUMNS)]
    for analysis in analyses:
        estimate = analysis.estimate
        G = estimate.G
        variances = (estimate.var_noise, estimate.var_total, estimate.var_distortion)
        columns = [np.full(len(G), analysis.sigma_r)] * levelled
        columns += [analysis.frequency, G.real, G.imag]
        columns += [np.full(len(G), np.nan) if v is None else v for v in variances]
        rows += [",".join(map(repr, row)) for row in np.column_stack(columns).tolist()]
    return "\n".join(rows)


def as_text(analyses: Sequence[Analysis]) -> str:
    """A short summary of each. Levels in dB are 10·log10 of a mean over the band."""
    return "\n\n".join(
        "\n".join(f"{name:<12}{value}" for name, value in _summary(analysis).items())
        for analysis in analyses
    )


def _summary(analysis: Analysis) -> dict[str, str]:
    record, estimate, frequency = analysis.record, analysis.estimate, analysis.frequency
    _, periods, samples = record.u.shape
    unit = "Hz" if record.fs else "cycles a sample"
    power = np.abs(estimate.G) ** 2
    peak = int(np.argmax(power))
    rows = {} if analysis.sigma_r is None else {"sigma_r": f"{analysis.sigma_r:g}"}
    rows |= {
        "record": f"{_count(record.realisations, 'realisation')}, {_count(periods, 'period')} "
        f"of {samples} samples" + (f" at {record.fs:.10g} Hz" if record.fs else ""),
        "lines": f"{len(frequency)}, from {frequency[0]:.5g} to {frequency[-1]:.5g} {unit}",
        "method": analysis.settings.method,
        "peak": f"{_level(power[peak])} at {frequency[peak]:.4g} {unit}",
        "G": f"{_level(power)} over the band",
        "noise": _level(estimate.var_noise, "needs 2 periods or more"),
        "total": _level(estimate.var_total, "needs detection lines or realisations"),
        "distortion": _level(estimate.var_distortion, "needs both noise and total"),
    }
    if estimate.var_distortion is not None and estimate.var_distortion.any():
        rows["distortion"] += " in one realisation"
    for kind, (level, noise) in gap_levels(analysis).items():
        name = "gaps" if kind == "all" else f"{kind} gaps"
        rows[name] = f"{_level(level)} against the excited output lines"
        rows[name] += f"; their noise {_level(noise)}" * (periods > 1)
    return rows


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _level(power: Real | float | None, why_not: str = "") -> str:
    if power is None or np.isnan(power).all():
        return f"unknown ({why_not})" if why_not else "unknown"
    mean = np.nanmean(power)
    return f"{10 * np.log10(mean):.1f} dB" if mean > 0 else "none"
