"""The decision map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator

from bla_engine.arrays import Real
from bla_engine.errors import InputError, suggestion
from sweeps.plots.scale import Scale, nfir_boundaries
from sweeps.plots.style import BOUNDARIES, INK, OUTCOME_COLOURS, symbol
from sweeps.plots.theory import Theory
from sweeps.results.table.rows import OUTCOMES, Criteria, read_rows
from sweeps.results.view import View

_MOST_CELLS = 4 * 10**6
_MOST_OUTLINED = 24


def scale_of(view: View, name: str | None) -> Scale:
    if name is None:
        return Scale(np.zeros(1), [""])
    return Scale(view.values(name), view.selected_labels(name))


def map_axes(view: View, x: str | None, y: str | None) -> tuple[str, str | None]:
    """Check the axes that were named, and choose the others."""
    names = view.row_axes
    if not names:
        raise InputError("A map needs an axis besides sigma_r. Use the Bode plots for this store.")
    for name in filter(None, (x, y)):
        if name not in names:
            hint = suggestion(name, names) or f" Choose from {', '.join(names)}."
            raise InputError(f"'{name}' is not an axis of the map.{hint}")
    free = [name for name in dict.fromkeys(view.varying + names) if name not in (x, y)]
    if x is None and not free:
        x, y = y, None
    x = x or free.pop(0)
    y = y or next(iter(free), None)
    if x == y:
        raise InputError(f"Both axes of the map are {x}. Name two different ones.")
    if rest := [name for name in view.varying if name not in (x, y)]:
        example = " ".join(f"--where {name}={view.selected_labels(name)[0]}" for name in rest)
        raise InputError(
            f"A map over {x} and {y} needs one value of {', '.join(rest)}. Add {example}."
        )
    if view.row_count > _MOST_CELLS:
        raise InputError(f"A map holds up to {_MOST_CELLS:,} cells. Narrow it with --where.")
    return x, y


def draw_map(view: View, criteria: Criteria, x: str, y: str | None, ax: Axes) -> None:
    across, up = scale_of(view, x), scale_of(view, y)
    codes = np.full((len(up), len(across)), np.nan)
    cell = {n: {at: i for i, at in enumerate(p.tolist())} for n, p in view.positions.items()}
    for row in read_rows(view, criteria):
        j = cell[y][row.position[y]] if y else 0
        codes[j, cell[x][row.position[x]]] = OUTCOMES.index(row.outcome)

    edges = _set_up(ax, "x", across, x), _set_up(ax, "y", up, y)
    outlined = max(codes.shape) <= _MOST_OUTLINED
    ax.pcolormesh(
        *edges,
        codes,
        cmap=ListedColormap(list(OUTCOME_COLOURS.values())),
        vmin=-0.5,
        vmax=len(OUTCOMES) - 0.5,
        edgecolors="white" if outlined else "none",
        linewidth=0.5,
        rasterized=not outlined,  # or viewers show seams between the cells
    )
    handles: list[Patch | Line2D] = [
        Patch(facecolor=colour, edgecolor="#999999", linewidth=0.5, label=outcome)
        for code, (outcome, colour) in enumerate(OUTCOME_COLOURS.items())
        if code in codes
    ]
    if Theory(view.manifest).applies:
        handles += _draw_boundaries(view, x, y, ax)
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)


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


def _draw_boundaries(view: View, x: str, y: str | None, ax: Axes) -> list[Line2D]:
    scales = {name: scale_of(view, name) for name in ("alpha", "sigma_w")}
    moving = {name for name in (x, y) if name in scales and len(scales[name]) > 1}
    handles = []
    for key, lines in nfir_boundaries(*scales.values()).items():
        dashes = "-" if key == "stability" else (0, (4, 2.5))
        halo = [withStroke(linewidth=3, foreground="white")]
        style = {"color": INK, "linewidth": 1.4, "linestyle": dashes, "label": BOUNDARIES[key]}
        for line in lines:
            values = {n: scales[n].value(cells) for n, cells in zip(scales, line.T, strict=True)}
            if y and len(moving) == 2:
                [drawn] = ax.plot(values[x], values[y])
            else:
                [name] = moving
                drawn = (ax.axvline if name == x else ax.axhline)(values[name][0])
            drawn.update(style | {"path_effects": halo})
        if lines:
            handles.append(drawn)
    return handles
