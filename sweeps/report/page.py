"""Putting the report's page together."""

import json
import warnings
from collections import Counter
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from string import Template

from bla_engine.errors import BlaWarning
from sweeps.plots.style import OUTCOME_COLOURS
from sweeps.quantities.read import Options
from sweeps.report.content import page_data, thin
from sweeps.report.provenance import provenance, subject, text
from sweeps.results.outfile import check_target, replacing, store_name
from sweeps.results.table.formats import cells
from sweeps.results.table.rows import Row, read_rows
from sweeps.results.table.terminal import describe_levels
from sweeps.results.view import INPUT, View
from sweeps.results.where import Where
from sweeps.store.storage import Location
from sweeps.text import counted
from sweeps.version import __version__

_MARK = b'<meta name="generator" content="bla-sweeps'
_SCRIPTS = ("common.js", "plane.js", "map.js", "values.js", "bode.js", "page.js")
_ROWS_WITHOUT_SCRIPT = 100


def write_report(
    store: Location, out: Path, where: Where, options: Options, *, with_fit: bool = False
) -> None:
    check_target(out, _MARK)
    view, criteria = View(store, where, [INPUT]), options.criteria
    narrowed = [name for name, at in view.positions.items() if len(at) < len(view.labels[name])]
    notes = thin(view, with_fit=with_fit)
    rows = list(read_rows(view, criteria))
    notes += view.notes()
    content, fit_notes = page_data(view, rows, options, with_fit=with_fit)
    notes += fit_notes
    data = json.dumps(content, separators=(",", ":"), allow_nan=False)
    part = f" Only some values of {', '.join(narrowed)} were selected." * bool(narrowed)
    page = Template(_asset("page.html")).substitute(
        title=text(store_name(view.reader.storage.url)),
        version=text(__version__),
        date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        lead=text(
            f"{subject(view)}, {counted(len(rows), 'row')}. "
            f"{describe_levels(view)} {criteria}{part}"
        ),
        counts=_counts(rows),
        chance=text(criteria.chance(sum(row.status == "ok" for row in rows))),
        notes="".join(f"<li>{text(note)}</li>" for note in notes),
        confidence=f"{100 * (1 - criteria.significance):g} % interval"
        if not criteria.fdr
        else "Interval",
        plain_table=_plain_table(view, rows),
        provenance=provenance(view, rows),
        style=_asset("page.css"),
        script="\n".join(map(_asset, _SCRIPTS)),
        # No text from the store may end the script element.
        data=data.replace("<", "\\u003c"),
    )
    with replacing(out, _MARK) as file:
        file.write(page.encode())
    for note in notes:
        warnings.warn(note, BlaWarning, stacklevel=2)


def _asset(name: str) -> str:
    return (files("sweeps.report") / "assets" / name).read_text(encoding="utf-8")


def _counts(rows: list[Row]) -> str:
    counts = Counter(row.outcome for row in rows)
    return "".join(
        f'<li><i style="background:{colour}"></i><b>{counts[outcome]:,}</b> {outcome}</li>'
        for outcome, colour in OUTCOME_COLOURS.items()
        if counts[outcome]
    )


def _plain_table(view: View, rows: list[Row]) -> str:
    """The first rows, for the previews of mail programs, which run no script."""
    lines = (
        "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in line)
        for number, line in enumerate(cells(view, rows[:_ROWS_WITHOUT_SCRIPT]))
        for tag in ["td" if number else "th"]
    )
    return "".join(f"<tr>{line}</tr>" for line in lines)
