"""Commands that read results."""

import enum
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.cli.options import Store, Where

if TYPE_CHECKING:
    from sweeps.results.table.rows import Criteria


class TableFormat(enum.StrEnum):
    text = "text"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


class QueryFormat(enum.StrEnum):
    csv = "csv"
    json = "json"
    mat = "mat"
    npz = "npz"


class PlotKind(enum.StrEnum):
    bode = "bode"
    map = "map"
    paper = "paper"


Significance = Annotated[
    float, typer.Option(help='Largest chance of a false "yes" in a verdict.', metavar="P")
]
MinEffect = Annotated[
    float | None,
    typer.Option(
        help="Ignore effects up to this relative size; 0.01 is 1 %. [default: 0.001]",
        metavar="SIZE",
    ),
]
Fdr = Annotated[
    bool,
    typer.Option("--fdr", help='Let --significance bound the share of false ones among all "yes".'),
]


def _criteria(significance: float, min_effect: float | None, fdr: bool) -> "Criteria":
    from sweeps.results.table.rows import Criteria

    return Criteria(significance, Criteria.min_effect if min_effect is None else min_effect, fdr)


def _wrote(path: Path) -> None:
    from sweeps.text import printable

    print(printable(f"Wrote {path}"))


def table(
    store: Store,
    where: Where = None,
    output: Annotated[
        TableFormat, typer.Option("--format", help="CSV and JSON hold the evidence too.")
    ] = TableFormat.text,
    significance: Significance = 0.01,
    min_effect: MinEffect = None,
    fdr: Fdr = False,
    every_row: Annotated[
        bool, typer.Option("--all", help="List every row of a long table, not a summary.")
    ] = False,
) -> None:
    """Print Table I: is each point nonlinear of Type I, Type II, both or neither?"""
    from sweeps.results.table import formats
    from sweeps.results.table.rows import read_rows
    from sweeps.results.table.terminal import write_text
    from sweeps.results.view import View

    view, criteria = View(store, where), _criteria(significance, min_effect, fdr)
    rows = read_rows(view, criteria)
    if output is TableFormat.text:
        write_text(view, criteria, rows, sys.stdout, every_row=every_row)
    else:
        formats.WRITERS[output](view, rows, sys.stdout)
    sys.stdout.flush()
    view.warn()


def query(
    store: Store,
    where: Where = None,
    output: Annotated[
        QueryFormat | None,
        typer.Option("--format", help="[default: from the name of --out, or csv]"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write here, not to standard output.", metavar="FILE")
    ] = None,
    per_seed: Annotated[
        bool, typer.Option("--per-seed", help="Export each realisation's own estimate.")
    ] = False,
    confidence: Annotated[
        float, typer.Option(help="Chance that the bounds hold the true G.", metavar="P")
    ] = 0.95,
) -> None:
    """Export G, its variances and confidence bounds. --where also takes frequency and seed."""
    from sweeps.results.export import export
    from sweeps.results.export.source import Query

    export(Query(store, where, per_seed=per_seed, confidence=confidence), out, output)


def plot(
    store: Store,
    out: Annotated[
        Path | None,
        typer.Option(help="A PNG, SVG or PDF file. [default: STORE's name.png]", metavar="FILE"),
    ] = None,
    kind: Annotated[
        PlotKind | None,
        typer.Option(help="Bode plots, the decision map, or the paper's figure. [default: to fit]"),
    ] = None,
    where: Where = None,
    x: Annotated[
        str | None, typer.Option(help="The map's horizontal axis.", metavar="NAME")
    ] = None,
    y: Annotated[str | None, typer.Option(help="The map's vertical axis.", metavar="NAME")] = None,
    significance: Significance = 0.01,
    min_effect: MinEffect = None,
    fdr: Fdr = False,
) -> None:
    """Save a figure."""
    from sweeps.plots.save import save_plot
    from sweeps.results.outfile import named_after

    out = out or named_after(store, ".png")
    save_plot(store, out, kind, where, x, y, _criteria(significance, min_effect, fdr))
    _wrote(out)


def report(
    store: Store,
    out: Annotated[
        Path | None, typer.Option(help="[default: STORE's name.html]", metavar="FILE")
    ] = None,
    where: Where = None,
    significance: Significance = 0.01,
    min_effect: MinEffect = None,
    fdr: Fdr = False,
) -> None:
    """Write one offline HTML file: decision map, Bode plots, table and provenance."""
    from sweeps.results.outfile import named_after
    from sweeps.results.report.page import write_report

    out = out or named_after(store, ".html")
    write_report(store, out, where, _criteria(significance, min_effect, fdr))
    _wrote(out)


COMMANDS: tuple[Callable[..., None], ...] = (table, query, plot, report)
