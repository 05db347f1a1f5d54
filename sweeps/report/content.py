"""The data behind a report, bounded in size whatever the store's."""

import copy
import math
from typing import Any

import numpy as np

from bla_engine.decisions import Evidence
from sweeps.config.points import LEVEL
from sweeps.fitting.models import Models
from sweeps.plots import style
from sweeps.plots.maps import has_boundaries
from sweeps.plots.plane import scale_of
from sweeps.plots.scale import is_geometric, nfir_boundaries
from sweeps.quantities.read import Options
from sweeps.report.packing import pack_curves
from sweeps.report.values import pack_quantities
from sweeps.results.table.rows import ANSWERS, OUTCOMES, Row
from sweeps.results.view import INPUT, OUTPUT, Position, View
from sweeps.text import printable

MOST_ROWS = 25_000
MOST_POINTS = 60_000  # with several channels, each element of G counts as one
MOST_FITS = 2_000
MOST_LEVELS = 12


def thin(view: View, *, with_fit: bool) -> list[str]:
    """Keep evenly spread values of the longest axes until the rows fit, and say so."""
    before, (outputs, inputs) = view.row_count, view.channel_shape
    sizes = {name: len(view.positions[name]) for name in view.row_axes}
    levels = min(view.level_count, MOST_LEVELS)
    points = min(MOST_POINTS // (outputs * inputs), MOST_FITS if with_fit else MOST_POINTS)
    while math.prod(sizes.values()) > max(min(MOST_ROWS // outputs, points // levels), 1):
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] -= max(1, sizes[longest] // 50)
    kept = [
        f"{size:,} of {len(view.positions[name]):,} values of {name}"
        for name, size in sizes.items()
        if size < len(view.positions[name])
    ]
    for name, size in sizes.items():
        _keep(view, name, size)
    if not kept:
        return []
    return [
        f"The report shows {view.row_count * outputs:,} of {before * outputs:,} rows: "
        f"{', '.join(kept)}. Look closer with --where; `bla table` has every row."
    ]


def _keep(view: View, name: str, count: int) -> None:
    positions = view.positions[name]
    spread = np.linspace(0, len(positions) - 1, count).round().astype(int)
    view.positions = view.positions | {name: positions[spread]}


def page_data(
    view: View, rows: list[Row], options: Options, *, with_fit: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return what the page's script draws from, and the notes on the fits.

    A cell is a row's index along each axis, counted within the view. To the page, several outputs
    are one more axis.
    """
    plotted = copy.copy(view)
    if view.level_count > MOST_LEVELS:
        _keep(plotted, LEVEL, MOST_LEVELS)
    models = Models(plotted, **options.fit) if with_fit else None
    quantities = pack_quantities(plotted, options, models)
    cells = {n: {at: i for i, at in enumerate(p.tolist())} for n, p in plotted.positions.items()}
    outputs = view.channel_names(OUTPUT)

    def cell(position: Position, output: int) -> tuple[int, ...]:
        return *(cells[name][position[name]] for name in view.row_axes), *[output] * bool(outputs)

    per_row = plotted.level_count * view.channel_shape[1]
    records = sum(row.status != "unstable" for row in rows) * per_row
    curves, places = pack_curves(plotted, records, models)
    by_row: dict[tuple[int, ...], list[list[int]]] = {}
    for number, (position, (output, input_)) in enumerate(places):
        level = cells[LEVEL][position[LEVEL]] if LEVEL in position else 0
        by_row.setdefault(cell(position, output), []).append([level, number, input_])

    reasons: dict[str, int] = {}

    def packed(row: Row) -> list[Any]:
        at = cell(row.position, 0 if row.output is None else outputs.index(row.output))
        return [
            at,
            OUTCOMES.index(row.outcome),
            "".join(answer[0] for answer in row.answers),
            reasons.setdefault(row.decision.reason, len(reasons)),
            row.seeds,
            [_brief(row.decision.evidence[name]) for name in ANSWERS] * (row.status == "ok"),
            by_row.get(at, []),
            row.settle,
        ]

    data = {
        "axes": [_axis(view, name) for name in view.row_axes],
        "listed": [_listed(view, name) for name in view.reader.listed],
        "level": None if LEVEL in view.reader.listed else _axis(plotted, LEVEL),
        "allLevels": view.level_count,
        "levelColours": style.curve_colours(plotted.level_count),
        "inputs": list(map(printable, view.channel_names(INPUT))),
        "simulated": view.manifest.source == "simulation",
        "outcomes": list(style.OUTCOME_COLOURS.items()),
        "questions": list(ANSWERS.values()),
        "magnitude": printable(style.magnitude_label(view)),
        "variances": style.VARIANCES | ({"residual": style.RESIDUAL} if models else {}),
        "fit": f"The model is a {models}. {models.domain_reason}" if models else "",
        "rows": list(map(packed, rows)),
        "reasons": list(reasons),
        "boundaries": _boundaries(view),
        "curves": curves,
        **quantities,
    }
    if outputs:
        labels = list(map(printable, outputs))
        data["axes"].append({"name": OUTPUT, "labels": labels, "ticks": list(enumerate(labels))})
    return data, models.notes() if models else []


def _axis(view: View, name: str) -> dict[str, Any]:
    return _listed(view, name) | {"ticks": list(scale_of(view, name).ticks().items())}


def _listed(view: View, name: str) -> dict[str, Any]:
    labels, values = view.selected_labels(name), view.values(name)
    return {"name": name, "labels": labels, "log": is_geometric(values)}


def _brief(evidence: Evidence) -> list[float | None]:
    """Round to the digits that the page shows."""
    sizes = [evidence.effect, *(evidence.interval or (None, None)), evidence.detectable]
    band = evidence.band or (None, None)
    return [
        _round(evidence.p_value, 2),
        *(_round(x, 3) for x in sizes),
        *(_round(f, 4) for f in band),
        _round(evidence.detectable_narrow, 3),
    ]


def _round(value: float | None, digits: int) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e9 else rounded


def _boundaries(view: View) -> list[dict[str, Any]]:
    if not has_boundaries(view):
        return []
    found = nfir_boundaries(scale_of(view, "alpha"), scale_of(view, "sigma_w"))
    return [
        {
            "key": key,
            "label": style.BOUNDARIES[key],
            "lines": [line.round(3).tolist() for line in lines],
        }
        for key, lines in found.items()
    ]
