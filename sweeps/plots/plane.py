"""The plane of a map: which parameters span it, and cells or markers in it.

Axes of the sweep give cells of equal size. Listed points have no grid, so they become markers.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from bla_engine.arrays import Real
from bla_engine.errors import InputError, suggestion
from sweeps.config.points import LEVEL
from sweeps.plots.scale import Scale, is_geometric
from sweeps.plots.style import set_logarithmic, symbol, tidy
from sweeps.results.view import View

_MOST_CELLS = 4 * 10**6
_MOST_OUTLINED = 24


def scale_of(view: View, name: str | None) -> Scale:
    if name is None:
        return Scale(np.zeros(1), [""])
    return Scale(view.values(name), view.selected_labels(name))


def choose_axes(
    view: View, x: str | None, y: str | None, axes: Collection[str], spare: Collection[str] = ()
) -> tuple[str, str | None]:
    """Check the parameters that were named, and choose the others from those along `axes`.

    Every axis that varies must be shown, unless it is in `spare`.
    """
    names = view.along(axes)
    if not names:
        besides = f" besides {LEVEL}" * (LEVEL in view.positions)
        raise InputError(f"A map needs an axis{besides}. Use the Bode plots for this store.")
    for name in filter(None, (x, y)):
        if name not in names:
            hint = suggestion(name, names) or f" Choose from {', '.join(names)}."
            raise InputError(f"'{name}' is not an axis of the map.{hint}")
    if x is not None and x == y:
        raise InputError(f"Both axes of the map are {x}. Name two different ones.")
    shown = [name for name in (x, y) if name]

    def rank(name: str) -> tuple[bool, ...]:
        seen = view.axis_of(name) in map(view.axis_of, shown)
        number = name == view.reader.point_axis
        return not view.varies(name), number and seen, name in spare, seen, number

    while len(shown) < min(2, len(names)):
        shown.append(min((name for name in names if name not in shown), key=rank))
    if x is None and y is not None:
        shown.reverse()
    covered = {*map(view.axis_of, shown), *spare}
    if rest := [name for name in axes if len(view.positions[name]) > 1 and name not in covered]:
        example = " ".join(f"--where {name}={view.selected_labels(name)[0]}" for name in rest)
        raise InputError(
            f"A plot over {' and '.join(shown)} needs one value of {', '.join(rest)}. "
            f"Add {example}."
        )
    if math.prod(len(view.positions[name]) for name in axes) > _MOST_CELLS:
        raise InputError(f"A map holds up to {_MOST_CELLS:,} cells. Narrow it with --where.")
    return shown[0], shown[1] if len(shown) > 1 else None


def spread(view: View, name: str | None) -> Real:
    """Return a parameter's values, shaped to broadcast over the selected points."""
    if name is None:
        return np.zeros([1] * len(view.positions))
    shape = [-1 if axis == view.axis_of(name) else 1 for axis in view.positions]
    return view.values(name).reshape(shape)


def is_scattered(view: View, x: str, y: str | None) -> bool:
    return x in view.reader.listed or y in view.reader.listed


def draw_plane(view: View, x: str, y: str | None, values: Real, ax: Axes, **colours: Any) -> Any:
    """Colour `values`, which has a dimension per axis, and return what a colour bar needs."""
    if is_scattered(view, x, y):
        return _draw_markers(view, x, y, values, ax, colours)
    order = [list(view.positions).index(name) for name in (y, x) if name]
    across, up = scale_of(view, x), scale_of(view, y)
    cells = np.moveaxis(values, order, range(len(order))).reshape(len(up), len(across))
    edges = _set_up(ax, "x", across, x), _set_up(ax, "y", up, y)
    outlined = max(cells.shape) <= _MOST_OUTLINED
    mesh = ax.pcolormesh(
        *edges,
        cells,
        edgecolors="white" if outlined else "none",
        linewidth=0.5,
        rasterized=not outlined,  # or viewers show seams between the cells
        **colours,
    )
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    return mesh


def _draw_markers(
    view: View, x: str, y: str | None, values: Real, ax: Axes, colours: dict[str, Any]
) -> Any:
    across, up, values = map(
        np.ravel, np.broadcast_arrays(spread(view, x), spread(view, y), values)
    )
    missing, area = np.isnan(values), float(np.clip(12_000 / len(values), 3, 90))
    look: dict[str, Any] = {"s": area, "linewidths": 0.5 * (area > 10), "rasterized": area <= 10}
    markers = ax.scatter(
        across[~missing], up[~missing], c=values[~missing], edgecolors="#777777", **look, **colours
    )
    if missing.any():
        ax.scatter(
            across[missing], up[missing], c="#999999", marker="x", s=area / 2, linewidths=0.8
        )
    tidy(ax, symbol(x), symbol(y or ""))
    for name, side in ((x, "x"), (y, "y")):
        if name and is_geometric(view.values(name)):
            set_logarithmic(ax, side)
    if y is None:
        ax.set_yticks([])
    return markers


def _set_up(ax: Axes, side: str, scale: Scale, name: str | None) -> Real:
    """Label one side, keeping the parameter as its data coordinate, and return the cell edges."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    if len(scale) > 1:
        set_scale = ax.set_xscale if side == "x" else ax.set_yscale
        set_scale("function", functions=(scale.cell, scale.value))
        edges = scale.value(np.arange(len(scale) + 1) - 0.5)
    else:
        edges = scale.values[0] + np.array([-0.5, 0.5]) * max(abs(scale.values[0]), 1)
    ticks = scale.ticks() if name else {}
    axis.set_ticks(scale.value(list(ticks)), [text.replace("-", "−") for text in ticks.values()])
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(symbol(name or ""))
    return edges
