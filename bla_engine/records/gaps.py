"""What is left of the output, on excited and unexcited lines, once G·U is taken from it."""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.estimators.result import Estimate
from bla_engine.records.recording import Recording


class OutputSpectrum(NamedTuple):
    """Mean powers of Fourier coefficients, shape (output, line), at every line from DC up."""

    output: Real  # of Y
    left: Real  # of Y − G·U, which undoes the feedback; G is interpolated between excited lines
    noise: Real  # of that, in the mean over periods; NaN for one period
    total: Real  # of noise and distortion, at the excited lines only; NaN if unknown


def output_spectrum(recording: Recording, estimate: Estimate, smoothed: bool) -> OutputSpectrum:
    """Split each output by its estimate, which may be `smoothed` over lines.

    Outside the band, `left` is Y itself.
    """
    lines, (rows, inputs, periods, _) = estimate.lines, recording.u.shape
    U, Y = (np.fft.rfft(x, norm="forward") for x in (recording.u, recording.y))
    every, elements = np.arange(Y.shape[-1]), estimate.G.reshape(-1, len(lines))
    G = np.array([np.interp(every, lines, g, left=0, right=0) for g in elements])
    left = Y - np.einsum("oif,ripf->ropf", G.reshape(recording.outputs, inputs, -1), U)
    output, power, drive = (np.mean(np.abs(x.mean(axis=2)) ** 2, axis=0) for x in (Y, left, U))
    noise = left.var(axis=2, ddof=1).mean(axis=0) / periods if periods > 1 else power * np.nan
    total = power[:, lines]
    if not smoothed:  # G then takes up part of what is left, and its variance tells how much
        variance = np.nan if estimate.var_total is None else estimate.var_total
        variance = np.broadcast_to(variance, estimate.G.shape).reshape(-1, inputs, len(lines))
        total = rows * np.mean(variance * drive[:, lines], axis=1)
    return OutputSpectrum(output, power, noise, total)


def gap_kinds(lines: Index) -> dict[str, Index]:
    """The unexcited lines inside the band: "odd" and "even" on an odd grid, or else "all"."""
    gaps = np.setdiff1d(np.arange(lines[0], lines[-1]), lines)
    odd_grid = {"odd": gaps[gaps % 2 == 1], "even": gaps[gaps % 2 == 0]}
    kinds = odd_grid if np.all(lines % 2) else {"all": gaps}
    return {kind: chosen for kind, chosen in kinds.items() if chosen.size}
