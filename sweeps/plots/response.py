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
from sweeps.fitting.models import Models
from sweeps.plots import style
from sweeps.plots.curves import Curves, read_curves
from sweeps.plots.scale import is_geometric
from sweeps.plots.style import INK, VARIANCES, curve_colours, describe, plain, tidy
from sweeps.results.view import View

MOST_CURVES = 12
PANELS = ("magnitude", "phase", *VARIANCES)
FREQUENCY = "Frequency (Hz)"

_NOISES = ("sigma_w", "sigma_nu", "sigma_ny")
_THEORY: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": (0, (4, 2.5))}
_FIT: dict[str, Any] = {"color": INK, "linewidth": 0.7}
DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 2.5}
# In dB or degrees, so that rounding errors on a flat curve do not fill the plot.
_LEAST_SPAN = 2.0
_MOST_PARAMETERS_NAMED = 3


def load(view: View, models: Models | None = None, *, lowest_level: bool = False) -> list[Curves]:
    """Read the curves to draw, or say why they cannot be drawn."""
    found = read_curves(view, models)
    if lowest_level:
        rows = itertools.groupby(found, lambda one: [one.position[n] for n in view.row_axes])
        found = (next(levels) for _, levels in rows)
    most = MOST_CURVES * math.prod(view.channel_shape)
    curves = list(itertools.islice(found, most + 1))
    if not curves:
        raise InputError(" ".join(["There is nothing to plot.", *view.notes()]))
    if len(curves) > most:
        names = view.row_axes if lowest_level else list(view.positions)
        name = max(names, key=lambda name: len(view.positions[name]))
        example = f"{name}={view.label(name, curves[0].position)}"
        raise InputError(
            f"One plot holds up to {MOST_CURVES} curves. Choose fewer, as in --where {example}."
        )
    return curves


def require_one_channel(view: View, what: str) -> None:
    if many := [side for side, chosen in view.channels.items() if len(chosen) > 1]:
        example = " ".join(f"--where {side}={view.channel_names(side)[0]}" for side in many)
        raise InputError(f"{what} shows one element of G. Add {example}.")


def _differing(view: View, curves: list[Curves]) -> list[str]:
    """Return the parameters that tell the curves apart; for many listed ones, their number."""
    names = view.along(view.positions)
    names = [name for name in names if len({view.label(name, c.position) for c in curves}) > 1]
    listed = [name for name in names if name in view.reader.listed]
    if 0 < len(listed) <= _MOST_PARAMETERS_NAMED:
        return [name for name in names if name != view.reader.point_axis]
    return [name for name in names if name not in listed]


def title(view: View, curves: list[Curves], axes: Sequence[str]) -> str:
    """Give the values that all the curves share along these axes, and a single channel's name."""
    names = view.along(axes)
    shared = [name for name in names if len({view.label(name, c.position) for c in curves}) == 1]
    channel = style.channel_title(view, 0, 0) if view.channel_shape == (1, 1) else ""
    return ", ".join(filter(None, [channel, describe(view, curves[0].position, shared)]))


def draw_panel(view: View, curves: list[Curves], panel: str, ax: Axes) -> None:
    frequency, names = view.frequency, _differing(view, curves) or [LEVEL]
    # Distortion is clipped at zero, which leaves gaps that a line cannot bridge.
    marks = DOTS if panel in ("distortion", "residual") or len(frequency) == 1 else {}
    # Later curves are thinner, so that one which coincides with another does not hide it.
    widths = np.linspace(2.2, 1.0, len(curves)) if len(curves) > 1 else [1.4]
    for one, colour, width in zip(curves, curve_colours(len(curves)), widths, strict=True):
        label = describe(view, one.position, names)
        width += 1.2 * (panel in one.fit)  # to show on both sides of the model's line
        ax.plot(frequency, one.estimate[panel], color=colour, linewidth=width, label=label, **marks)
        if panel == "residual":  # what a good fit would leave
            ax.plot(frequency, one.estimate["total"], color=colour, linewidth=0.8)
    for name, look in (("theory", _THEORY), ("fit", _FIT)):
        overlays = (getattr(one, name).get(panel) for one in curves)
        distinct = {values.tobytes(): values for values in overlays if values is not None}
        for number, values in enumerate(distinct.values()):
            ax.plot(frequency, values, label="_" * bool(number) + name, **look)
    if all(np.isnan(one.estimate[panel]).all() for one in curves):
        ax.text(0.5, 0.5, "zero, or not estimated", transform=ax.transAxes, ha="center", c="gray")
    tidy(ax, FREQUENCY, _label(view, panel))
    if is_geometric(frequency):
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


def _label(view: View, panel: str) -> str:
    if panel in VARIANCES or panel == "residual":
        return f"{VARIANCES.get(panel, style.RESIDUAL)} (dB)"
    return plain(style.magnitude_label(view)) if panel == "magnitude" else "Phase of G (°)"


def bode_axes(figure: Any, *, residual: bool = False) -> list[Axes]:
    grid = figure.add_gridspec(2, 1)
    top = grid[0].subgridspec(1, 2).subplots(sharex=True)
    return [*top, *grid[1].subgridspec(1, 3 + residual).subplots(sharex=True, sharey=True)]


def draw_bode(view: View, curves: list[Curves], axes: Sequence[Axes]) -> None:
    """Draw the five panels, and on a sixth axes the residual of the fit."""
    for panel, ax in zip((*PANELS, "residual"), axes, strict=False):
        draw_panel(view, curves, panel, ax)


def draw_paper(view: View, ax: Axes) -> list[Curves]:
    """Draw each point at its lowest level that has an estimate, and return what was drawn."""
    require_one_channel(view, "The paper's figure")
    curves = load(view, lowest_level=True)
    frequency, names = view.frequency, _differing(view, curves) or [LEVEL]
    handles = []
    colours = ["#ABABAB", style.SKY, style.PINK] if len(curves) <= 3 else curve_colours(len(curves))
    for one, colour in zip(curves, colours, strict=False):
        label = f"BLA, {describe(view, one.position, names)}"
        handles += ax.plot(frequency, one.estimate["magnitude"], color=colour, lw=2.6, label=label)
    # The paper's loop without noise is linear, and its variances lie far below the plot.
    noisy = [
        c for c in curves if not c.theory or any(map(view.parameters(c.position).get, _NOISES))
    ]
    for panel, colour, width in (("total", style.ORANGE, 3.2), ("noise", style.GREEN, 1.2)):
        for one in noisy:
            [line] = ax.plot(frequency, one.estimate[panel], color=colour, linewidth=width)
        if noisy:
            which = f", {describe(view, noisy[0].position, names)}" if len(noisy) == 1 else ""
            line.set_label(VARIANCES[panel].lower() + which)
            handles.append(line)
    known = [
        one.theory[key] for one in curves for key in ("magnitude", "total") if key in one.theory
    ]
    for values in known:
        ax.plot(frequency, values, **_THEORY)
    if known:
        handles.append(Line2D([], [], label="theory", **_THEORY))
    tidy(ax, FREQUENCY, plain(style.magnitude_label(view)).replace("|G|", "Amplitude"))
    ax.margins(x=0.01)
    ax.legend(handles=handles, loc="best", edgecolor="white", framealpha=1)
    return curves
