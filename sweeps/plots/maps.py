"""The decision map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sweeps.config.points import LEVEL
from sweeps.plots.plane import draw_plane, is_scattered, scale_of
from sweeps.plots.scale import nfir_boundaries
from sweeps.plots.style import BOUNDARIES, INK, OUTCOME_COLOURS
from sweeps.plots.theory import Theory
from sweeps.results.table.rows import OUTCOMES, Criteria, read_rows
from sweeps.results.view import OUTPUT, View


def draw_map(
    view: View, criteria: Criteria, x: str, y: str | None, axes: Sequence[Axes]
) -> list[Patch | Line2D]:
    """Draw the verdicts of each output on its own axes, and return the keys of the legend."""
    shape = [len(view.positions[name]) for name in view.row_axes] + [1] * (LEVEL in view.positions)
    outputs = view.channel_names(OUTPUT)
    codes = np.full((len(axes), *shape), np.nan)
    cell = {n: {at: i for i, at in enumerate(p.tolist())} for n, p in view.positions.items()}
    for row in read_rows(view, criteria):
        output = 0 if row.output is None else outputs.index(row.output)
        codes[output, *(cell[n][i] for n, i in row.position.items())] = OUTCOMES.index(row.outcome)

    handles: list[Patch | Line2D] = [
        Patch(facecolor=colour, edgecolor="#999999", linewidth=0.5, label=outcome)
        for code, (outcome, colour) in enumerate(OUTCOME_COLOURS.items())
        if code in codes
    ]
    colours = ListedColormap(list(OUTCOME_COLOURS.values()))
    for ax, values in zip(axes, codes, strict=True):
        draw_plane(view, x, y, values, ax, cmap=colours, vmin=-0.5, vmax=len(OUTCOMES) - 0.5)
    if has_boundaries(view) and not is_scattered(view, x, y):
        handles += _draw_boundaries(view, x, y, axes[0])
    return handles


def has_boundaries(view: View) -> bool:
    """Tell whether this is the paper's loop, with both its parameters on the grid."""
    return Theory(view.manifest).applies and not {"alpha", "sigma_w"} & set(view.reader.listed)


def _draw_boundaries(view: View, x: str, y: str | None, ax: Axes) -> list[Line2D]:
    scales = {name: scale_of(view, name) for name in ("alpha", "sigma_w")}
    moving = {name for name in (x, y) if name in scales and len(scales[name]) > 1}
    handles: list[Line2D] = []
    if not moving:
        return handles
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
