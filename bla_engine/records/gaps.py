"""What is left of the output, on excited and unexcited lines, once G·U is taken from it."""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.records.record import Record


class OutputSpectrum(NamedTuple):
    """Mean powers of Fourier coefficients, shape (output, line), at every line from DC up."""

    output: Real  # of Y
    left: Real  # of Y − G·U, which undoes the feedback; G is interpolated between excited lines
    noise: Real  # of that, in the mean over periods; NaN for one period


def output_spectrum(record: Record, G: Complex) -> OutputSpectrum:
    """Split each output of a record by the estimate G. Outside the band, `left` is Y itself."""
    recording, lines = record.recording, record.lines
    U, Y = (np.fft.rfft(x, norm="forward") for x in (recording.u, recording.y))
    every, periods = np.arange(Y.shape[-1]), Y.shape[2]
    G = np.array([np.interp(every, lines, g, left=0, right=0) for g in G.reshape(-1, len(lines))])
    left = Y - np.einsum("oif,ripf->ropf", G.reshape(recording.outputs, recording.inputs, -1), U)
    output, power = (np.mean(np.abs(x.mean(axis=2)) ** 2, axis=0) for x in (Y, left))
    noise = left.var(axis=2, ddof=1).mean(axis=0) / periods if periods > 1 else power * np.nan
    return OutputSpectrum(output, power, noise)


def gap_kinds(lines: Index) -> dict[str, Index]:
    """The unexcited lines inside the band: "odd" and "even" on an odd grid, or else "all"."""
    gaps = np.setdiff1d(np.arange(lines[0], lines[-1]), lines)
    odd_grid = {"odd": gaps[gaps % 2 == 1], "even": gaps[gaps % 2 == 0]}
    kinds = odd_grid if np.all(lines % 2) else {"all": gaps}
    return {kind: chosen for kind, chosen in kinds.items() if chosen.size}
