"""The Bode plot of several channels: one row per output and one column per input."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bla_engine.errors import InputError
from sweeps.plots.curves import Curves
from sweeps.plots.response import DOTS, draw_panel
from sweeps.plots.style import channel_title, curve_colours
from sweeps.results.view import INPUT, OUTPUT, View

_MOST_ELEMENTS = 64
_GREY = "#777777"
_VARIANCE: dict[str, Any] = {"linewidth": 0.7, "alpha": 0.6}
_RESIDUAL: dict[str, Any] = DOTS | {"markersize": 1.5, "alpha": 0.6}


def matrix_size(view: View) -> tuple[float, float]:
    """Return the figure's size in inches, or refuse a matrix that would be unreadable."""
    outputs, inputs = view.channel_shape
    if outputs * inputs > _MOST_ELEMENTS:
        side = OUTPUT if outputs >= inputs else INPUT
        raise InputError(
            f"A Bode matrix holds up to {_MOST_ELEMENTS} elements. Choose fewer, as in "
            f"--where {side}={','.join(view.channel_names(side)[:2])}."
        )
    return max(7.0, 0.6 + 3.6 * inputs), 1.0 + 3.4 * outputs


def matrix_axes(view: View, figure: Any) -> list[Axes]:
    """Return, row by row, the axes of the first output's magnitudes, then of its phases, etc."""
    outputs, inputs = view.channel_shape
    grid = figure.subplots(
        2 * outputs, inputs, sharex=True, squeeze=False, height_ratios=[5, 3] * outputs
    )
    return list(grid.ravel())


def draw_matrix(view: View, curves: list[Curves], axes: Sequence[Axes]) -> None:
    """Draw each element's magnitude, with its total variance and fit residual, above its phase."""
    outputs, inputs = view.channel_shape
    grid = np.reshape(np.asarray(axes), (outputs, 2, inputs))
    for output, input_ in np.ndindex(outputs, inputs):
        element = [one for one in curves if one.channel == (output, input_)]
        magnitude, phase = grid[output, :, input_]
        for one, colour in zip(element, curve_colours(len(element)), strict=True):
            magnitude.plot(view.frequency, one.estimate["total"], color=colour, **_VARIANCE)
            if one.fit:
                magnitude.plot(view.frequency, one.estimate["residual"], color=colour, **_RESIDUAL)
        draw_panel(view, element, "magnitude", magnitude)
        draw_panel(view, element, "phase", phase)
        magnitude.set_title(channel_title(view, output, input_), loc="left", fontsize="medium")
        magnitude.set_xlabel("")
        if output < outputs - 1:
            phase.set_xlabel("")
        if input_:
            magnitude.set_ylabel("")
            phase.set_ylabel("")
    # Empty lines give the legend its keys for what every curve has in its own colour.
    axes[0].plot([], [], color=_GREY, label="total variance", **_VARIANCE)
    if any(one.fit for one in curves):
        axes[0].plot([], [], color=_GREY, label="fit residual", **DOTS)
