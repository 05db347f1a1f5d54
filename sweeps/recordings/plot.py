"""`bla analyze --plot`: a measured record in time, its spectrum, and G."""

import itertools
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bla_engine.arrays import Real
from bla_engine.records.artefacts.overloads import without_overloads
from bla_engine.records.gaps import gap_kinds, output_spectrum
from bla_engine.records.methods import Estimated
from bla_engine.records.recording import counted
from sweeps.plots.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PINK,
    SKY,
    VERMILION,
    curve_colours,
    plain,
    tidy,
)
from sweeps.recordings.analysis import Analysis
from sweeps.recordings.output import matrices

_MOST_COLUMNS = 6
_MOST_POINTS = 3000  # of a signal in time; a longer one is drawn as its envelope
_MOST_NOTES = 6
_DYNAMIC_RANGE = 140  # dB


def draw_record(analysis: Analysis) -> Figure:
    """One column per level and output: input and output in time, spectrum, gain and phase."""
    outputs = list(analysis.bench.outputs)
    every = list(itertools.product(range(len(analysis.levels)), range(len(outputs))))
    columns = every[-_MOST_COLUMNS:]
    width = max(10, 5.5 * len(columns))
    figure = Figure(figsize=(width, 12), layout="constrained")
    grid = figure.subplots(5, len(columns), squeeze=False, height_ratios=[1, 1, 2, 2, 1])
    for (index, output), axes in zip(columns, grid.T, strict=True):
        level = analysis.levels[index]
        row = _draw_signals(analysis, level, output, axes[0], axes[1])
        _draw_spectrum(analysis, level, output, axes[2])
        _draw_response(analysis, level, output, axes[3], axes[4])
        title = [f"σ_r = {analysis.sigma_r[index]:g}"] if analysis.sigma_r else []
        title.append(level.record.recording.labels[row][level.record.recording.inputs + output])
        axes[0].set_title(plain(": ".join(title)), loc="left", fontsize="medium")
    notes = [finding.text for level in analysis.levels for finding in level.findings]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES - 1 :] = [f"And {len(notes) - _MOST_NOTES + 1} more."]
    if len(every) > len(columns):
        notes.append(f"Shown: the last {len(columns)} of {len(every)} pairs of level and output.")
    if notes:
        lines = [line for note in notes for line in textwrap.wrap(note, int(13 * width))]
        figure.supxlabel(plain("\n".join(lines)), x=0.01, ha="left", size="small", color=VERMILION)
    return figure


def _draw_signals(analysis: Analysis, level: Estimated, output: int, top: Axes, low: Axes) -> int:
    """Draw the first experiment that holds a flagged sample, or else the first; return its row."""
    recording, bench = level.record.recording, analysis.bench
    places = [place for finding in level.findings for place in finding.places]
    shown = [*range(recording.inputs), recording.inputs + output]
    row = min((row for row, channel, _ in places if channel in shown), default=0)
    _, _, periods, samples = recording.signals.shape
    time = recording.starts[row] + np.arange(periods * samples) * recording.period / samples
    time = time / (bench.recorded_fs or 1)
    names = [*bench.inputs.items(), *bench.outputs.items()]
    colours = [*curve_colours(recording.inputs), SKY]
    for channel, colour in zip(shown, colours, strict=True):
        ax = top if channel < recording.inputs else low
        x = without_overloads(recording.as_recorded[row, channel].ravel())
        label = plain(names[channel][0]) if ax is top and recording.inputs > 1 else None
        _trace(ax, time, x, colour, label)
        for at in (at for r, c, at in places if (r, c) == (row, channel)):
            ax.plot(time[at], x[at], "o", mfc="none", color=VERMILION, ms=6, label="flagged")
    if periods > 1:
        y = recording.signals[row, shown[-1]]
        rest = (y - y.mean(axis=0)).ravel()
        zoom = 10 ** int(np.clip(np.log10(0.7 * np.ptp(y) / (np.ptp(rest) + 1e-300)), 0, 6))
        label = "part that does not repeat" + f" × {zoom}" * (zoom > 1)
        _trace(low, time, zoom * rest + y.mean(), GREEN, label)
    for ax, (name, unit) in ((top, names[0]), (low, names[shown[-1]])):
        name = "inputs" if ax is top and recording.inputs > 1 else name
        label = plain(name + f" ({unit})" * bool(unit))
        tidy(ax, "Time (s)" if bench.fs else "Sample", label)
        bottom, ceiling = ax.get_ylim()
        ax.set(xlim=(time[0], time[-1]), ylim=(bottom, ceiling + 0.2 * (ceiling - bottom)))
        _legend(ax)
    return row


def _trace(ax: Axes, time: Real, x: Real, colour: str, label: str | None) -> None:
    if (size := len(x) // (_MOST_POINTS // 2)) > 2:
        starts = np.arange(0, len(x), size)
        extremes = [np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)]
        time, x = np.repeat(time[starts], 2), np.column_stack(extremes).ravel()
    ax.plot(time, x, color=colour, linewidth=0.5, label=label)


def _draw_spectrum(analysis: Analysis, level: Estimated, output: int, ax: Axes) -> None:
    lines = level.record.lines
    spectrum = output_spectrum(level.record.recording, level.estimate, level.settings.smooths)
    spacing = analysis.frequency[0] / lines[0]
    shown = np.arange(1, min(spectrum.output.shape[1] - 1, int(1.5 * lines[-1]) + 2))
    names = {"all": "unexcited lines", "odd": "odd gaps", "even": "even gaps"}
    colours = {"all": PINK, "odd": VERMILION, "even": PINK}
    series = [
        ("noise", shown, spectrum.noise[output, shown], GREEN),
        ("noise and distortion", lines, spectrum.total[output], ORANGE),
        *(
            (names[kind], gaps, spectrum.left[output, gaps], colours[kind])
            for kind, gaps in gap_kinds(lines).items()
        ),
        ("outside the band", outside := shown[(shown < lines[0]) | (shown > lines[-1])],
         spectrum.output[output, outside], "#999999"),
        ("excited lines", lines, spectrum.output[output, lines], BLUE),
    ]  # fmt: skip
    for label, at, power, colour in series:
        _dots(ax, at * spacing, power, colour, label)
    tidy(ax, f"Frequency ({analysis.frequency_unit})", "Output spectrum (dB)")
    _limit(ax)
    ax.set_xlim(0, (shown[-1] + 1) * spacing)
    _legend(ax)


def _draw_response(
    analysis: Analysis, level: Estimated, output: int, gain: Axes, phase: Axes
) -> None:
    bench, frequency = analysis.bench, analysis.frequency
    G, noise, total, _ = (values[output] for values in matrices(level).values())
    several = len(G) > 1
    _dots(gain, frequency, noise.mean(axis=0), GREEN, "noise variance")
    _dots(gain, frequency, total.mean(axis=0), ORANGE, "total variance")
    colours = [INK, *curve_colours(len(G) + 2)[3:], BLUE] if several else [BLUE]
    for name, response, colour in zip(bench.inputs, G, colours, strict=False):
        label = f"G from {plain(name)}" if several else "G"
        gain.plot(frequency, _decibels(np.abs(response) ** 2), color=colour, lw=1, label=label)
        phase.plot(frequency, np.angle(response, deg=True), ".", color=colour, ms=2)
    units = {bench.unit(list(bench.outputs)[output], name) for name in bench.inputs}
    unit = units.pop() if len(units) == 1 else None
    count = counted(level.record.realisations, "realisation")
    tidy(gain, "", plain(f"G (dB re 1 {unit})" if unit else "G (dB)"))
    gain.set_title(f"{level.settings.method}, {count}", loc="left", fontsize="small")
    _limit(gain)
    _legend(gain)
    tidy(phase, f"Frequency ({analysis.frequency_unit})", "Phase (°)")
    phase.set(ylim=(-190, 190), yticks=[-180, 0, 180])
    phase.sharex(gain)


def _decibels(power: Real) -> Real:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _dots(ax: Axes, frequency: Real, power: Real, colour: str, label: str) -> None:
    if np.any(power > 0):
        size = 2.5 if len(power) < 1000 else 1.2
        ax.plot(
            frequency, _decibels(power), ".", color=colour, ms=size, label=label, rasterized=True
        )


def _limit(ax: Axes) -> None:
    """Fit the axis to the data, less the rare deep dips of noise, with room for a legend."""
    values = np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines] or [np.zeros(1)])
    high = np.nanmax(values)
    low = max(np.nanquantile(values, 0.003), high - _DYNAMIC_RANGE)
    ax.set_ylim(low - 3, high + 3 + 0.25 * (high - low))


def _legend(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        legend = ax.legend(
            entries.values(),
            entries,
            loc="upper right",
            ncols=3,
            fontsize="x-small",
            framealpha=0.8,
        )
        for handle in legend.get_lines():
            handle.set(markersize=6, linewidth=1.5)
