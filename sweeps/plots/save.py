"""`bla plot`: one figure in one file, without pyplot or a screen."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bla_engine.errors import InputError
from sweeps.config.points import LEVEL
from sweeps.fitting.models import Models
from sweeps.plots import matrix, response, values
from sweeps.plots.figure_file import check_figure_file, save_figure
from sweeps.plots.maps import draw_map
from sweeps.plots.plane import choose_axes
from sweeps.plots.style import SIZES, channel_title, symbol
from sweeps.plots.theory import Theory
from sweeps.quantities.catalogue import Quantity, Source
from sweeps.quantities.read import Options
from sweeps.results.view import INPUT, View
from sweeps.results.where import Where
from sweeps.store.storage import Location

_MOST_ROWS_AS_CURVES = 3
_PANEL = (4.4, 3.7)  # inches, where a figure has several


@dataclass(frozen=True)
class Request:
    """What `bla plot` was asked to draw."""

    kind: str | None
    x: str | None
    y: str | None
    quantity: Quantity | None
    with_fit: bool
    options: Options


def save_plot(store: Location, out: Path, where: Where, request: Request) -> None:
    check_figure_file(out)
    view = View(store, where, [INPUT, "frequency"])
    figure = Figure(layout="constrained")
    notes = _choose(view, request)(view, request, figure)
    save_figure(figure, out, dpi=150)
    view.warn(*notes)


def _choose(view: View, request: Request) -> Any:
    """Return the function that draws the request, or refuse options that contradict each other."""
    kind, has_axes = request.kind, bool(request.x or request.y)
    if request.quantity:
        if kind not in (None, "map", "line"):
            raise InputError(f"--value is drawn as --kind map or line, not {kind}. Drop --kind.")
        if request.with_fit and request.quantity.source is not Source.FIT:
            raise InputError(f"{request.quantity.name} takes no fit. Drop the options of the fit.")
        return _quantity
    if kind == "line":
        raise InputError("--kind line needs a quantity. Add one, as in --value peak_gain.")
    kind = kind or ("map" if has_axes else "bode" if request.with_fit else _suitable_kind(view))
    if kind != "map" and has_axes:
        raise InputError("--x and --y name the axes of a map. Drop them, or use --kind map.")
    if kind != "bode" and request.with_fit:
        raise InputError("A fit is drawn in --kind bode, or mapped with --value mode_frequency.")
    return {"map": _decisions, "paper": _paper, "bode": _bode}[kind]


def _suitable_kind(view: View) -> str:
    rows = view.row_count
    if rows > _MOST_ROWS_AS_CURVES:
        return "map"
    if Theory(view.manifest).applies and view.varying == ["sigma_w"]:
        return "paper"
    crowded = rows > 1 and rows * view.level_count > response.MOST_CURVES
    return "map" if crowded else "bode"


def _panels(figure: Figure, count: int, columns: int, margin: float) -> list[Axes]:
    rows = math.ceil(count / columns)
    several = (_PANEL[0] * columns + margin, _PANEL[1] * rows + 0.6)
    figure.set_size_inches(SIZES["map"] if count == 1 else several)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _constants(view: View, axes: list[str], shown: list[str | None]) -> list[str]:
    """Give the parameters along `axes` that have one value in the whole figure."""
    return [
        f"{symbol(name)} = {view.selected_labels(name)[0]}"
        for name in view.along(axes)
        if name not in shown and not view.varies(name)
    ]


def _title(figure: Figure, parts: list[str]) -> None:
    figure.suptitle(", ".join(filter(None, parts)), wrap=True)


def _legend_below(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        room = int(13 * figure.get_figwidth()) // max(len(label) for label in labels)
        columns = max(1, min(len(labels), room, 7))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def _decisions(view: View, request: Request, figure: Figure) -> list[str]:
    if len(view.lines) < len(view.reader.frequency):
        raise InputError("A map's verdicts rest on all frequencies. Drop --where frequency.")
    x, y = choose_axes(view, request.x, request.y, view.row_axes)
    outputs, criteria = view.channel_shape[0], request.options.criteria
    axes = _panels(figure, outputs, min(outputs, 3), margin=2.2)
    handles = draw_map(view, criteria, x, y, axes)
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    for output, ax in enumerate(axes):
        ax.set_title(channel_title(view, output), loc="left", fontsize="medium")
    shown = _constants(view, view.row_axes, [x, y])
    _title(figure, [f"Table I at {criteria.rate}", *shown])
    return []


def _quantity(view: View, request: Request, figure: Figure) -> list[str]:
    quantity, options = request.quantity, request.options
    assert quantity is not None
    layout = values.lay_out(view, quantity, request.x, request.y, request.kind)
    axes = _panels(figure, len(layout.panels), layout.columns, margin=0.8)
    readings = values.draw_values(view, quantity, options, layout, axes)
    depends_on = list(view.positions) if quantity.per_level else view.row_axes
    parts = [quantity.label, *_constants(view, depends_on, [layout.x, layout.y])]
    if quantity.source is Source.FIT:
        parts.append(str(readings.models))
    if layout.lines:
        if np.isfinite(readings.values[quantity.name][1]).any():
            parts.append(options.describe_interval(quantity))
        _legend_below(figure, axes[0])
    else:
        found = readings.values[quantity.name]
        parts += ["pale: may be zero"] * bool(values.may_be_zero(quantity, found).any())
        parts += ["grey: no value"] * bool(np.isnan(found[0]).any())
    _title(figure, parts)
    return readings.notes


def _paper(view: View, request: Request, figure: Figure) -> list[str]:
    figure.set_size_inches(SIZES["paper"])
    ax = figure.add_subplot()
    curves = response.draw_paper(view, ax)
    ax.set_title(response.title(view, curves, [*view.row_axes, LEVEL]), loc="left")
    return []


def _bode(view: View, request: Request, figure: Figure) -> list[str]:
    models = Models(view, **request.options.fit) if request.with_fit else None
    single = view.channel_shape == (1, 1)
    figure.set_size_inches(SIZES["bode"] if single else matrix.matrix_size(view))
    curves = response.load(view, models)
    if single:
        axes = response.bode_axes(figure, residual=request.with_fit)
        response.draw_bode(view, curves, axes)
    else:
        axes = matrix.matrix_axes(view, figure)
        matrix.draw_matrix(view, curves, axes)
    _legend_below(figure, axes[0])
    parts = [response.title(view, curves, view.row_axes), str(models or "")]
    _title(figure, parts)
    return models.notes() if models else []
