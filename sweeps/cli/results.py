"""Commands that read results."""

import enum
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweeps.cli.fit import Band, Delay, Domain, NumeratorOrder, Order, model_options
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
    line = "line"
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
Confidence = Annotated[
    float, typer.Option(help="Chance that the bounds hold the true value.", metavar="P")
]
Mode = Annotated[
    int,
    typer.Option(help="The fitted mode that --value refers to; 0 is the lowest.", metavar="K"),
]
WithFit = Annotated[
    bool, typer.Option("--fit", help="Show a fitted model. --order and the like imply it.")
]
_QUANTITIES = (
    "distortion, noise, peak_gain, peak_frequency, mode_frequency, mode_damping, type_i_effect, "
    "type_ii_effect, bla_changes_effect, distortion_changes_effect, noise_inverse_effect, seeds "
    "or settle"
)


def _model(*flags: Any) -> dict[str, Any]:
    """Return the keywords of `sweeps.fit`, or none if no flag of a model was given."""
    return model_options(*flags) if any(flag is not None for flag in flags) else {}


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
    confidence: Confidence = 0.95,
    value: Annotated[
        list[str] | None,
        typer.Option(
            help=f"Export quantities, one row per point: {_QUANTITIES}. Give several, or `all`.",
            metavar="NAMES",
        ),
    ] = None,
    significance: Significance = 0.01,
    min_effect: MinEffect = None,
    fdr: Fdr = False,
    mode: Mode = 0,
    order: Order = None,
    numerator_order: NumeratorOrder = None,
    delay: Delay = None,
    domain: Domain = None,
    band: Band = None,
) -> None:
    """Export G with its variances and bounds, or quantities with --value.

    --where also takes frequency, seed, output and input.
    """
    from bla_engine.errors import InputError
    from sweeps.export import check_output, export
    from sweeps.export.quantities import QuantityTable
    from sweeps.export.source import Query
    from sweeps.quantities.catalogue import Source, find_quantities
    from sweeps.quantities.read import Options
    from sweeps.results.view import INPUT, View

    model = _model(order, numerator_order, delay, domain, band)
    quantities = find_quantities(value or [], with_fit=bool(model))
    if (model or mode) and not any(quantity.source is Source.FIT for quantity in quantities):
        raise InputError("The options of a fit need --value mode_frequency or mode_damping.")
    if not quantities:
        export(Query(store, where, per_seed=per_seed, confidence=confidence), out, output)
        return
    if per_seed:
        raise InputError("A quantity rests on all seeds of a point. Drop --per-seed or --value.")
    check_output(out, output)  # before the fits, which can take long
    options = Options(_criteria(significance, min_effect, fdr), confidence, model, mode)
    view = View(store, where, [INPUT, "frequency"])
    export(QuantityTable(view, quantities, options), out, output)


def plot(
    store: Store,
    out: Annotated[
        Path | None,
        typer.Option(help="A PNG, SVG or PDF file. [default: STORE's name.png]", metavar="FILE"),
    ] = None,
    kind: Annotated[
        PlotKind | None,
        typer.Option(
            help="Bode plots, a line with error bars, a map, or the paper's figure. "
            "[default: to suit the selection]"
        ),
    ] = None,
    where: Where = None,
    x: Annotated[str | None, typer.Option(help="The horizontal axis.", metavar="NAME")] = None,
    y: Annotated[str | None, typer.Option(help="The map's vertical axis.", metavar="NAME")] = None,
    significance: Significance = 0.01,
    min_effect: MinEffect = None,
    fdr: Fdr = False,
    value: Annotated[
        str | None, typer.Option(help=f"Show a quantity: {_QUANTITIES}.", metavar="NAME")
    ] = None,
    confidence: Confidence = 0.95,
    with_fit: WithFit = False,
    mode: Mode = 0,
    order: Order = None,
    numerator_order: NumeratorOrder = None,
    delay: Delay = None,
    domain: Domain = None,
    band: Band = None,
) -> None:
    """Save a figure: Bode plots, the verdicts, or a quantity over the sweep."""
    from sweeps.plots.save import Request, save_plot
    from sweeps.quantities.catalogue import find_quantity
    from sweeps.quantities.read import Options
    from sweeps.results.outfile import named_after

    out = out or named_after(store, ".png")
    model = _model(order, numerator_order, delay, domain, band)
    options = Options(_criteria(significance, min_effect, fdr), confidence, model, mode)
    quantity = None if value is None else find_quantity(value)
    save_plot(store, out, where, Request(kind, x, y, quantity, with_fit or bool(model), options))
    _wrote(out)


def report(
    store: Store,
    out: Annotated[
        Path | None, typer.Option(help="An HTML file. [default: STORE's name.html]", metavar="FILE")
    ] = None,
    where: Where = None,
    significance: Significance = 0.01,
    min_effect: MinEffect = None,
    fdr: Fdr = False,
    confidence: Confidence = 0.95,
    with_fit: WithFit = False,
    order: Order = None,
    numerator_order: NumeratorOrder = None,
    delay: Delay = None,
    domain: Domain = None,
    band: Band = None,
) -> None:
    """Write one offline HTML file: maps, Bode plots, table and provenance."""
    from sweeps.quantities.read import Options
    from sweeps.report.page import write_report
    from sweeps.results.outfile import named_after

    out = out or named_after(store, ".html")
    model = _model(order, numerator_order, delay, domain, band)
    options = Options(_criteria(significance, min_effect, fdr), confidence, model)
    write_report(store, out, where, options, with_fit=with_fit or bool(model))
    _wrote(out)


COMMANDS: tuple[Callable[..., None], ...] = (table, query, plot, report)
