"""Estimates of measured records as text, as CSV and as a dataset."""

import csv
import io
import itertools
from typing import TYPE_CHECKING

import numpy as np

from bla_engine.arrays import Real
from bla_engine.records.gaps import gap_kinds, output_spectrum
from bla_engine.records.methods import Estimated
from bla_engine.records.recording import counted
from sweeps.recordings.analysis import Analysis

if TYPE_CHECKING:
    import xarray

VARIANCES = ("var_noise", "var_total", "var_distortion")


def matrices(level: Estimated) -> dict[str, np.ndarray]:
    """G and its variances with the shape (output, input, line); NaN for what is unknown."""
    recording = level.record.recording
    shape = (recording.outputs, recording.inputs, len(level.record.lines))
    values = {name: getattr(level.estimate, name) for name in ("G", *VARIANCES)}
    return {k: np.full(shape, np.nan) if v is None else v.reshape(shape) for k, v in values.items()}


def as_dataset(analysis: Analysis) -> "xarray.Dataset":
    """G and its variances, with the dimensions that a store of these levels would have."""
    import xarray

    bench, levels = analysis.bench, [matrices(level) for level in analysis.levels]
    dims = ("sigma_r", "output", "input", "frequency")
    dataset = xarray.Dataset(
        {name: (dims, np.array([level[name] for level in levels])) for name in levels[0]},
        {
            "sigma_r": analysis.sigma_r or [np.nan],
            "output": list(bench.outputs),
            "input": list(bench.inputs),
            "frequency": ("frequency", analysis.frequency, {"units": analysis.frequency_unit}),
        },
        {
            "method": analysis.levels[0].settings.method,
            "fs": bench.recorded_fs or np.nan,
            "fs_source": bench.rate_source,
            "notes": [
                *dict.fromkeys(bench.notes),
                *(finding.text for level in analysis.levels for finding in level.findings),
            ],
        },
    )
    if bench.common_unit:
        dataset.G.attrs["units"] = bench.common_unit
    single = ["sigma_r"] * (analysis.sigma_r is None) + ["output", "input"] * (
        not bench.multichannel
    )
    return dataset.squeeze(single, drop=True)


def as_csv(analysis: Analysis) -> str:
    """One row per line, in full precision. Levels and channels add columns in front."""
    bench, stream = analysis.bench, io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    keys = ["sigma_r"] * bool(analysis.sigma_r) + ["output", "input"] * bench.multichannel
    writer.writerow([*keys, "frequency", "G_real", "G_imag", *VARIANCES])
    for index, level in enumerate(analysis.levels):
        G, *variances = matrices(level).values()
        for (i, output), (j, input_) in itertools.product(
            enumerate(bench.outputs), enumerate(bench.inputs)
        ):
            front: list[object] = [analysis.sigma_r[index]] if analysis.sigma_r else []
            front += [_as_text_cell(output), _as_text_cell(input_)] * bench.multichannel
            columns = [
                analysis.frequency,
                G[i, j].real,
                G[i, j].imag,
                *(v[i, j] for v in variances),
            ]
            writer.writerows([*front, *row] for row in np.column_stack(columns).tolist())
    return stream.getvalue().rstrip("\n")


def _as_text_cell(name: str) -> str:
    """Keep a spreadsheet from running a channel's name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def rate_text(analysis: Analysis) -> str:
    """The sampling rate, and where it came from."""
    bench = analysis.bench
    return f"{bench.recorded_fs:.10g} Hz, from {bench.rate_source}" if bench.fs else "unknown"


def as_text(analysis: Analysis) -> str:
    """A short summary of each level. Figures in dB are 10·log10 of a mean over the band."""
    blocks = []
    for index, level in enumerate(analysis.levels):
        rows = [("sigma_r", f"{analysis.sigma_r[index]:g}")] if analysis.sigma_r else []
        rows += _record_rows(analysis, level) + _estimate_rows(analysis, level)
        blocks.append("\n".join(f"{name:<12}{value}".rstrip() for name, value in rows))
    return "\n\n".join(blocks)


def _record_rows(analysis: Analysis, level: Estimated) -> list[tuple[str, str]]:
    record, frequency = level.record, analysis.frequency
    _, _, periods, samples = record.recording.signals.shape
    size = counted(record.realisations, "realisation")
    size += f" of {record.experiments} experiments" * (record.experiments > 1)
    size += f", {counted(periods, 'period')}" * record.recording.periodic + f" of {samples} samples"
    band = f"from {frequency[0]:.5g} to {frequency[-1]:.5g} {analysis.frequency_unit}"
    return [
        ("record", size + (f" at {analysis.bench.fs:.10g} Hz" if analysis.bench.fs else "")),
        ("rate", rate_text(analysis)),
        ("lines", f"{len(frequency)}, {band}"),
        ("method", level.settings.method),
    ]


def _estimate_rows(analysis: Analysis, level: Estimated) -> list[tuple[str, str]]:
    bench, lines, rows = analysis.bench, level.record.lines, []
    G, noise, total, distortion = matrices(level).values()
    spectrum = output_spectrum(level.record.recording, level.estimate, level.settings.smooths)
    for i, output in enumerate(bench.outputs):
        for j, input_ in enumerate(bench.inputs):
            power, unit = np.abs(G[i, j]) ** 2, bench.unit(output, input_)
            peak = int(np.argmax(power))
            where = f"{analysis.frequency[peak]:.4g} {analysis.frequency_unit}"
            per = " in one realisation" * bool(np.any(distortion[i, j] > 0))
            rows += [("", ""), ("element", f"{input_} to {output}")] * bench.multichannel
            rows += [
                ("peak", f"{_decibels(power[peak])} at {where}"),
                ("G", f"{_decibels(power)} over the band" + (f", in {unit}" if unit else "")),
                ("noise", _decibels(noise[i, j], "needs 2 periods or more")),
                ("total", _decibels(total[i, j], "needs detection lines or realisations")),
                ("distortion", _decibels(distortion[i, j], "needs both noise and total") + per),
            ]
        excited = spectrum.output[i, lines].mean()
        for kind, gaps in gap_kinds(lines).items():
            text = f"{_decibels(spectrum.left[i, gaps] / excited)} against the excited output lines"
            if level.record.recording.signals.shape[2] > 1:
                text += f"; their noise {_decibels(spectrum.noise[i, gaps] / excited)}"
            rows.append(("gaps" if kind == "all" else f"{kind} gaps", text))
    return rows


def _decibels(power: Real | float, why_not: str = "") -> str:
    if np.isnan(power).all():
        return f"unknown ({why_not})" if why_not else "unknown"
    mean = np.nanmean(power)
    return f"{10 * np.log10(mean):.1f} dB" if mean > 0 else "none"
