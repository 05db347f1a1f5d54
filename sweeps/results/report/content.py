"""The data behind a report, bounded in size whatever the store's."""

import copy
import math
from typing import Any

import numpy as np

from bla_engine.decisions import Evidence
from sweeps.config.points import LEVEL
from sweeps.plots.maps import scale_of
from sweeps.plots.scale import nfir_boundaries
from sweeps.plots.style import BOUNDARIES, OUTCOME_COLOURS, VARIANCES, curve_colours
from sweeps.plots.theory import Theory
from sweeps.results.report.packing import pack_curves
from sweeps.results.table.rows import ANSWERS, OUTCOMES, Row
from sweeps.results.view import View

MOST_ROWS = 25_000
MOST_POINTS = 60_000
MOST_LEVELS = 12


def thin(view: View) -> list[str]:
    """Keep evenly spread values of the longest axes until the rows fit, and say so."""
    before = view.row_count
    sizes = {name: len(view.positions[name]) for name in view.row_axes}
    levels = min(len(view.values(LEVEL)), MOST_LEVELS)
    while math.prod(sizes.values()) > min(MOST_ROWS, MOST_POINTS // levels):
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] -= max(1, sizes[longest] // 50)
    kept = [
        f"{size} of {len(view.positions[name]):,} values of {name}"
        for name, size in sizes.items()
        if size < len(view.positions[name])
    ]
    for name, size in sizes.items():
        _keep(view, name, size)
    if not kept:
        return []
    return [
        f"The report shows {view.row_count:,} of {before:,} rows: {', '.join(kept)}. "
        "Look closer with --where; `bla table` has every row."
    ]


def _keep(view: View, name: str, count: int) -> None:
    positions = view.positions[name]
    spread = np.linspace(0, len(positions) - 1, count).round().astype(int)
    view.positions = view.positions | {name: positions[spread]}


def page_data(view: View, rows: list[Row]) -> dict[str, Any]:
    """Return what the page's script draws from. Cells are numbered within the view."""
    plotted = copy.copy(view)
    if len(view.values(LEVEL)) > MOST_LEVELS:
        _keep(plotted, LEVEL, MOST_LEVELS)
    levels = plotted.selected_labels(LEVEL)
    cells = {n: {at: i for i, at in enumerate(p.tolist())} for n, p in plotted.positions.items()}

    def cell(position: dict[str, int]) -> tuple[int, ...]:
        return tuple(cells[name][position[name]] for name in view.row_axes)

    with_estimates = sum(row.status != "unstable" for row in rows) * len(levels)
    curves, positions = pack_curves(plotted, with_estimates)
    by_row: dict[tuple[int, ...], list[list[int]]] = {}
    for number, position in enumerate(positions):
        level = cells[LEVEL][position[LEVEL]] if LEVEL in position else 0
        by_row.setdefault(cell(position), []).append([level, number])

    reasons: dict[str, int] = {}
    return {
        "axes": [
            {
                "name": name,
                "labels": view.selected_labels(name),
                "ticks": list(scale_of(view, name).ticks().items()),
            }
            for name in view.row_axes
        ],
        "levels": levels,
        "allLevels": len(view.values(LEVEL)),
        "levelColours": curve_colours(len(levels)),
        "outcomes": list(OUTCOME_COLOURS.items()),
        "questions": list(ANSWERS.values()),
        "variances": VARIANCES,
        "rows": [
            [
                cell(row.position),
                OUTCOMES.index(row.outcome),
                "".join(answer[0] for answer in row.answers),
                reasons.setdefault(row.decision.reason, len(reasons)),
                row.seeds,
                [_brief(row.decision.evidence[name]) for name in ANSWERS] * (row.status == "ok"),
                by_row.get(cell(row.position), []),
            ]
            for row in rows
        ],
        "reasons": list(reasons),
        "boundaries": _boundaries(view),
        "curves": curves,
    }


def _brief(evidence: Evidence) -> list[float | None]:
    """Round to the digits that the page shows."""
    sizes = [evidence.effect, *(evidence.interval or (None, None)), evidence.detectable]
    band = evidence.band or (None, None)
    return [
        _round(evidence.p_value, 2),
        *(_round(x, 3) for x in sizes),
        *(_round(f, 4) for f in band),
    ]


def _round(value: float | None, digits: int) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e9 else rounded


def _boundaries(view: View) -> list[dict[str, Any]]:
    if not Theory(view.manifest).applies:
        return []
    found = nfir_boundaries(scale_of(view, "alpha"), scale_of(view, "sigma_w"))
    return [
        {"key": key, "label": BOUNDARIES[key], "lines": [line.round(3).tolist() for line in lines]}
        for key, lines in found.items()
    ]
