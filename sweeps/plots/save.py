"""`bla plot`: one figure in one file, without pyplot or a screen."""

from pathlib import Path

from matplotlib.figure import Figure

from bla_engine.errors import InputError
from sweeps.config.points import LEVEL
from sweeps.plots import response
from sweeps.plots.maps import draw_map, map_axes
from sweeps.plots.style import SIZES, symbol
from sweeps.plots.theory import Theory
from sweeps.results.outfile import check_target, replacing
from sweeps.results.table.rows import Criteria
from sweeps.results.view import View
from sweeps.results.where import Where
from sweeps.store.storage import Location

_MARK = "bla-sweeps figure"
_MARK_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}
_MOST_ROWS_AS_CURVES = 3


def save_plot(
    store: Location,
    out: Path,
    kind: str | None,
    where: Where,
    x: str | None,
    y: str | None,
    criteria: Criteria,
) -> None:
    form = out.suffix.lower().removeprefix(".")
    if form not in _MARK_KEYS:
        raise InputError(f"Cannot tell the format of {out}. End it in .png, .svg or .pdf.")
    check_target(out, _MARK.encode())
    view = View(store, where, ["frequency"])
    kind = kind or ("map" if x or y else _fitting_kind(view))
    if kind != "map" and (x or y):
        raise InputError("--x and --y name the axes of a map. Drop them, or use --kind map.")
    figure = Figure(figsize=SIZES[kind], layout="constrained")
    if kind == "map":
        if len(view.lines) < len(view.reader.frequency):
            raise InputError("A map's verdicts rest on all frequencies. Drop --where frequency.")
        x, y = map_axes(view, x, y)
        ax = figure.add_subplot()
        draw_map(view, criteria, x, y, ax)
        others = [name for name in view.row_axes if name not in (x, y)]
        shown = [f"{symbol(name)} = {view.selected_labels(name)[0]}" for name in others]
        ax.set_title(", ".join([f"Table I at {criteria.rate}", *shown]), loc="left")
    elif kind == "paper":
        ax = figure.add_subplot()
        curves = response.draw_paper(view, ax)
        ax.set_title(response.title(view, curves, [*view.row_axes, LEVEL]), loc="left")
    else:
        curves, axes = response.load(view), response.bode_axes(figure)
        response.draw_bode(view, curves, axes)
        handles, labels = axes[0].get_legend_handles_labels()
        columns = max(1, min(len(labels), 130 // max(map(len, labels)), 7))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
        figure.suptitle(response.title(view, curves, view.row_axes))
    with replacing(out, _MARK.encode()) as file:
        figure.savefig(file, format=form, dpi=150, metadata={_MARK_KEYS[form]: _MARK})
    view.warn()


def _fitting_kind(view: View) -> str:
    rows = view.row_count
    if rows > _MOST_ROWS_AS_CURVES:
        return "map"
    if Theory(view.manifest).applies and view.varying == ["sigma_w"]:
        return "paper"
    crowded = rows > 1 and rows * len(view.values(LEVEL)) > response.MOST_CURVES
    return "map" if crowded else "bode"
