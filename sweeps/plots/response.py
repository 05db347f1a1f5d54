"""Plots against frequency."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MultipleLocator

from bla_engine.errors import InputError
from sweeps.config.points import LEVEL
from sweeps.plots.curves import Curves, is_logarithmic, read_curves
from sweeps.plots.style import GREEN, INK, ORANGE, PINK, SKY, VARIANCES, curve_colours, symbol, tidy
from sweeps.results.view import View

MOST_CURVES = 12
PANELS = ("magnitude", "phase", *VARIANCES)

_LABELS = {"magnitude": "|G| (dB)", "phase": "Phase of G (°)"}
_NOISES = ("sigma_w", "sigma_nu", "sigma_ny")
_FREQUENCY = "Frequency (Hz)"
_THEORY: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": (0, (4, 2.5))}
# So that rounding errors on a flat curve do not fill the plot.
_LEAST_SPAN = 2.0


def load(view: View, *, lowest_level: bool = False) -> list[Curves]:
    """Read the curves to draw, or say why they cannot be drawn."""
    found = read_curves(view)
    if lowest_level:
        rows = itertools.groupby(found, lambda one: [one.position[n] for n in view.row_axes])
        found = (next(levels) for _, levels in rows)
    curves = list(itertools.islice(found, MOST_CURVES + 1))
    if not curves:
        raise InputError(" ".join(["There is nothing to plot.", *view.notes()]))
    if len(curves) > MOST_CURVES:
        names = view.row_axes if lowest_level else list(view.positions)
        name = max(names, key=lambda name: len(view.positions[name]))
        example = f"{name}={view.labels[name][curves[0].position[name]]}"
        raise InputError(
            f"One plot holds up to {MOST_CURVES} curves. Choose fewer, as in --where {example}."
        )
    return curves


def _label(view: View, curves: Curves, names: Sequence[str]) -> str:
    return ", ".join(f"{symbol(n)} = {view.labels[n][curves.position.get(n, 0)]}" for n in names)


def _differing(curves: list[Curves]) -> list[str]:
    return [name for name in curves[0].position if len({c.point[name] for c in curves}) > 1]


def title(view: View, curves: list[Curves], names: Sequence[str]) -> str:
    """Give the values that all the curves share, of these parameters."""
    differing = _differing(curves)
    return _label(view, curves[0], [name for name in names if name not in differing])


def draw_panel(view: View, curves: list[Curves], panel: str, ax: Axes) -> None:
    frequency, names = view.frequency, _differing(curves) or [LEVEL]
    # Distortion is clipped at zero, which leaves gaps that a line cannot bridge.
    dots = panel == "distortion" or len(frequency) == 1
    style: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 2.5} if dots else {}
    # Later curves are thinner, so that one which coincides with another does not hide it.
    widths = np.linspace(2.2, 1.0, len(curves)) if len(curves) > 1 else [1.4]
    for one, colour, width in zip(curves, curve_colours(len(curves)), widths, strict=True):
        label = _label(view, one, names)
        ax.plot(frequency, one.estimate[panel], color=colour, linewidth=width, label=label, **style)
    known = {
        one.theory[panel].tobytes(): one.theory[panel] for one in curves if panel in one.theory
    }
    for number, values in enumerate(known.values()):
        ax.plot(frequency, values, label="_" * bool(number) + "theory", **_THEORY)
    if all(np.isnan(one.estimate[panel]).all() for one in curves):
        ax.text(0.5, 0.5, "zero, or not estimated", transform=ax.transAxes, ha="center", c="gray")
    tidy(ax, _FREQUENCY, _LABELS.get(panel) or f"{VARIANCES[panel]} (dB)")
    if is_logarithmic(frequency):
        ax.set_xscale("log")
    if len(frequency) > 1:
        ax.update_datalim([(frequency[0], 0), (frequency[-1], 0)], updatey=False)
    low, high = ax.dataLim.intervaly
    if 0 <= high - low < _LEAST_SPAN:
        ax.update_datalim([(1, (low + high + s * _LEAST_SPAN) / 2) for s in (-1, 1)], updatex=False)
    ax.autoscale_view()
    if panel == "phase" and high - low > 150:
        ax.yaxis.set_major_locator(
            MultipleLocator(45 * 2 ** math.ceil(math.log2((high - low) / 300)))
        )


def bode_axes(figure: Any) -> list[Axes]:
    grid = figure.add_gridspec(2, 1)
    top = grid[0].subgridspec(1, 2).subplots(sharex=True)
    return [*top, *grid[1].subgridspec(1, 3).subplots(sharex=True, sharey=True)]


def draw_bode(view: View, curves: list[Curves], axes: Sequence[Axes]) -> None:
    for panel, ax in zip(PANELS, axes, strict=True):
        draw_panel(view, curves, panel, ax)


def draw_paper(view: View, ax: Axes) -> list[Curves]:
    """Draw each point at its lowest level that has an estimate, and return what was drawn."""
    curves = load(view, lowest_level=True)
    frequency, names = view.frequency, _differing(curves) or [LEVEL]
    handles = []
    colours = ["#ABABAB", SKY, PINK] if len(curves) <= 3 else curve_colours(len(curves))
    for one, colour in zip(curves, colours, strict=False):
        label = f"BLA, {_label(view, one, names)}"
        handles += ax.plot(frequency, one.estimate["magnitude"], color=colour, lw=2.6, label=label)
    # The paper's loop without noise is linear, and its variances lie far below the plot.
    noisy = [one for one in curves if not one.theory or any(map(one.point.get, _NOISES))]
    for panel, colour, width in (("total", ORANGE, 3.2), ("noise", GREEN, 1.2)):
        for one in noisy:
            [line] = ax.plot(frequency, one.estimate[panel], color=colour, linewidth=width)
        if noisy:
            which = f", {_label(view, noisy[0], names)}" if len(noisy) == 1 else ""
            line.set_label(VARIANCES[panel].lower() + which)
            handles.append(line)
    known = [
        one.theory[key] for one in curves for key in ("magnitude", "total") if key in one.theory
    ]
    for values in known:
        ax.plot(frequency, values, **_THEORY)
    if known:
        handles.append(Line2D([], [], label="theory", **_THEORY))
    tidy(ax, _FREQUENCY, "Amplitude (dB)")
    ax.margins(x=0.01)
    ax.legend(handles=handles, loc="best", edgecolor="white", framealpha=1)
    return curves
