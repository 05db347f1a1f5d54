"""A quantity over one parameter, as lines with error bars, or over two, as colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from bla_engine.arrays import Mask, Real
from bla_engine.errors import InputError
from sweeps.config.points import LEVEL
from sweeps.plots import plane
from sweeps.plots.response import MOST_CURVES
from sweeps.plots.scale import is_geometric
from sweeps.plots.style import channel_title, curve_colours, plain, set_logarithmic, symbol, tidy
from sweeps.quantities.catalogue import GAIN, RATIO, Quantity, Source
from sweeps.quantities.read import Options, Readings, read_quantities
from sweeps.results.view import View

# A second axis this short gives one line per value, and a level this short one panel per value.
_FEW = 4
_MOST_PANELS = 24
_MOST_MARKED = 60
LOG_SPAN = 100  # positive values over a wider ratio get a logarithmic scale
COLOUR_MAP, NO_VALUE, MAY_BE_ZERO = "viridis", "#A8A8A8", "#F3EEF7"


class Panel(NamedTuple):
    """Indices within the view; None where the panels do not differ."""

    output: int | None
    input: int | None
    level: int | None


@dataclass(frozen=True)
class Layout:
    x: str
    y: str | None  # the map's vertical axis, or what tells the lines apart
    lines: bool
    panels: list[Panel]
    columns: int


def lay_out(
    view: View, quantity: Quantity, x: str | None, y: str | None, kind: str | None
) -> Layout:
    """Choose the axes, lines or colours, and the panels. `kind` is "line", "map" or None."""
    axes = list(view.positions) if quantity.per_level else view.row_axes
    spare = [LEVEL] if LEVEL in axes and view.level_count <= _FEW else []
    across, up = plane.choose_axes(view, x, y, axes, spare)
    if y is None and up is not None and not view.varies(up) and kind != "map":
        up = None
    listed = up in view.reader.listed
    if x is None and y is None and up and not listed and _size(view, across) < _size(view, up):
        across, up = (up, across) if _size(view, across) <= _FEW else (across, up)
    if kind is not None or y is not None or up is None:
        lines = kind == "line" or (kind is None and up is None)
    else:
        lines = x is not None if listed else _size(view, up) <= (MOST_CURVES if x else _FEW)
    if lines and up is not None and view.axis_of(up) == view.axis_of(across):
        up = LEVEL if spare and view.level_count > 1 else None
    if lines and up is not None and _size(view, up) > MOST_CURVES:
        raise InputError(
            f"One plot holds up to {MOST_CURVES} lines. Choose fewer values of {up} with --where, "
            "or use --kind map."
        )
    by_level = LEVEL in axes and LEVEL not in (across, up) and view.level_count > 1
    outputs, inputs = view.channel_shape
    panels = [
        Panel(output, input_, level)
        for output in (range(outputs) if quantity.per_output else [None])
        for input_ in (range(inputs) if quantity.per_input else [None])
        for level in (range(view.level_count) if by_level else [None])
    ]
    if len(panels) > _MOST_PANELS:
        raise InputError(
            f"This takes {len(panels)} panels, and a figure holds {_MOST_PANELS}. Choose fewer "
            "outputs, inputs or levels with --where."
        )
    per_output = sum(panel.output == panels[0].output for panel in panels)
    return Layout(across, up, lines, panels, per_output if per_output > 1 else min(len(panels), 3))


def _size(view: View, name: str) -> int:
    return len(view.values(name))


def axis_label(view: View, quantity: Quantity, mode: int) -> str:
    unit = view.reader.unit if quantity.unit == GAIN else quantity.unit
    label = quantity.label + f", mode {mode}" * (quantity.source is Source.FIT)
    return f"{label} ({unit})" if unit else label


def draw_values(
    view: View, quantity: Quantity, options: Options, layout: Layout, axes: Sequence[Axes]
) -> Readings:
    """Draw each panel on its axes, and return what was read."""
    readings = read_quantities(view, [quantity], options)
    values = readings.values[quantity.name] * (100 if quantity.unit == RATIO else 1)
    if np.isnan(values[0]).all():
        raise InputError(" ".join(["There is nothing to plot.", *view.notes(), *readings.notes]))
    label = plain(axis_label(view, quantity, options.mode))
    for panel, ax in zip(layout.panels, axes, strict=True):
        channel = values[..., panel.output or 0, panel.input or 0]
        shown = channel if panel.level is None else channel[..., [panel.level]]
        titles = [channel_title(view, panel.output, panel.input)]
        if panel.level is not None:
            titles.append(f"{symbol(LEVEL)} = {view.selected_labels(LEVEL)[panel.level]}")
        ax.set_title(", ".join(filter(None, titles)), loc="left", fontsize="medium")
        if layout.lines:
            _draw_lines(view, layout, shown, ax)
            tidy(ax, symbol(layout.x), label)
            if quantity.source is Source.RUN and ax.get_yscale() == "linear":
                ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        else:
            # The levels of one channel share their colours.
            norm = _norm(np.where(may_be_zero(quantity, channel), np.nan, channel))
            below = norm.inverse(-1)
            cells = np.where(may_be_zero(quantity, shown), below, shown[0])
            colours = colormaps[COLOUR_MAP].with_extremes(bad=NO_VALUE, under=MAY_BE_ZERO)
            drawn = plane.draw_plane(view, layout.x, layout.y, cells, ax, norm=norm, cmap=colours)
            if panel.level in (None, view.level_count - 1):
                ax.figure.colorbar(drawn, ax=ax, label=label)
    return readings


def may_be_zero(quantity: Quantity, values: Real) -> Mask:
    """Mark the estimates whose interval reaches zero. A colour would make them look real."""
    return (values[1] <= 0) & quantity.may_be_absent


def _is_wide(values: Real) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and 0 < LOG_SPAN * known.min() < known.max())


def _norm(values: Real) -> Normalize:
    """Span the values, and at least a typical interval, or scatter would look like structure."""
    value, lower, upper = values[:, np.isfinite(values[0])]
    if not value.size:
        return Normalize(0, 1)
    if _is_wide(value):
        return LogNorm(value.min(), value.max())
    bounded = np.isfinite(upper - lower)
    typical = [np.median(bound[bounded]) for bound in (lower, upper) if bounded.any()]
    low, high = min([value.min(), *typical]), max([value.max(), *typical])
    return Normalize(low, high if high > low else low + (abs(low) or 1))


def _draw_lines(view: View, layout: Layout, values: Real, ax: Axes) -> None:
    across, series = view.values(layout.x), layout.y
    order = [
        1 + list(view.positions).index(view.axis_of(name)) for name in (series, layout.x) if name
    ]
    lines = np.moveaxis(values, order, range(1, 1 + len(order))).reshape(3, -1, len(across))
    look: dict[str, Any] = {"marker": "o", "markersize": 4, "capsize": 2.5, "elinewidth": 1}
    if len(across) > _MOST_MARKED:
        look |= {"markersize": 2, "capsize": 0, "elinewidth": 0.5}
    if layout.x in view.reader.listed or layout.x == view.reader.point_axis:
        look["linestyle"] = ""  # other parameters change between neighbours too
    for number, colour in enumerate(curve_colours(lines.shape[1])):
        value, lower, upper = lines[:, number]
        label = series and f"{symbol(series)} = {view.selected_labels(series)[number]}"
        errors = np.maximum([value - lower, upper - value], 0)
        ax.errorbar(across, value, errors, color=colour, label=label, **look)
    # Points without a value keep their place on the axis.
    ax.update_datalim([(across.min(), 0), (across.max(), 0)], updatey=False)
    ax.autoscale_view()
    if is_geometric(across):
        set_logarithmic(ax, "x")
    if _is_wide(lines[0]):
        set_logarithmic(ax, "y")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
