"""The command that fits models, and the model's options, which plots and exports share."""

import enum
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bla_engine.errors import InputError
from sweeps.cli.options import Store, Where


class FitFormat(enum.StrEnum):
    text = "text"
    json = "json"
    csv = "csv"


class DomainName(enum.StrEnum):
    s = "s"
    z = "z"


Order = Annotated[
    str | None,
    typer.Option(help="Poles of the model; a resonance takes 2. [default: auto]", metavar="N|auto"),
]
NumeratorOrder = Annotated[
    int | None,
    typer.Option(help="Degree of the numerator in s or 1/z. [default: the order]", metavar="N"),
]
Delay = Annotated[
    str | None,
    typer.Option(help="A known delay, or auto to fit one. [default: 0]", metavar="SECONDS|auto"),
]
Domain = Annotated[
    DomainName | None,
    typer.Option(help="Continuous or discrete time. [default: to suit the system]"),
]
Band = Annotated[
    str | None,
    typer.Option(help="Fit only these frequencies, in Hz. [default: all]", metavar="LOW:HIGH"),
]


def model_options(
    order: str | None,
    numerator_order: int | None = None,
    delay: str | None = None,
    domain: DomainName | None = None,
    band: str | None = None,
) -> dict[str, Any]:
    """Turn the options above into keywords of `sweeps.fit`."""
    return {
        "order": _number_or_word(order or "auto", int),
        "numerator_order": numerator_order,
        "delay": _number_or_word(delay or "0", float),
        "domain": domain and domain.value,
        "band": None if band is None else _read_band(band),
    }


def _number_or_word(text: str, kind: type) -> Any:
    """Leave what is no number as it is: the fit accepts "auto", and explains anything else."""
    try:
        return kind(text)
    except ValueError:
        return text


def _read_band(text: str) -> tuple[float | None, float | None]:
    try:
        low, high = (float(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise InputError(f"Cannot read --band {text}. Write it as 10:200, 10: or :200.") from None
    return low, high


def fit(
    store: Store,
    where: Where = None,
    order: Order = None,
    numerator_order: NumeratorOrder = None,
    delay: Delay = None,
    domain: Domain = None,
    band: Band = None,
    output: Annotated[
        FitFormat,
        typer.Option("--format", help="JSON has an object per point, CSV a row per mode."),
    ] = FitFormat.text,
    every_point: Annotated[
        bool, typer.Option("--all", help="List every point of a long table.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, help="Worker processes. [default: all cores, if the fits take long]", metavar="N"
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Join this running Dask scheduler.", metavar="ADDRESS")
    ] = None,
    cluster: Annotated[
        Path | None, typer.Option(help="A TOML file with a [cluster] table.", metavar="PROFILE")
    ] = None,
) -> None:
    """Fit a rational model at each point, and print its natural frequencies and damping."""
    from sweeps.cluster.profile import resolve_profile
    from sweeps.execution.progress import TerminalReporter
    from sweeps.fitting import formats
    from sweeps.fitting.options import check_options
    from sweeps.fitting.run import fit_store
    from sweeps.results.view import View

    view = View(store, where)
    keywords = model_options(order, numerator_order, delay, domain, band)
    options = check_options(view.reader, **keywords)
    chosen = cluster or workers or scheduler
    profile = resolve_profile({}, cluster, workers, scheduler) if chosen else None
    fits = fit_store(view, options, TerminalReporter(), profile=profile)
    if output is FitFormat.text:
        formats.write_text(fits, sys.stdout, every_point=every_point)
    elif output is FitFormat.json:
        formats.write_json(fits, sys.stdout)
    else:
        formats.write_csv(fits, sys.stdout)
    sys.stdout.flush()
    view.warn(*fits.notes())
