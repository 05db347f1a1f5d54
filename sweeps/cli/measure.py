"""Commands for the bench: design the signals, then analyse the recordings."""

import enum
import sys
from pathlib import Path
from typing import Annotated, Any

import typer


class SignalFormat(enum.StrEnum):
    csv = "csv"
    mat = "mat"
    npz = "npz"
    wav = "wav"


class ResultFormat(enum.StrEnum):
    text = "text"
    csv = "csv"


def _option(text: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


_LINES = "DFT lines, with DC as 0: 1-100, 1-99:2 or 3,5,9"


def multisine(
    out: Annotated[Path, _option("The folder to write to.", "FOLDER")] = Path("measurement"),
    samples: Annotated[int, _option("Samples in a period.", "N")] = 1024,
    fs: Annotated[float, _option("The sampling rate.", "HZ")] = 1.0,
    levels: Annotated[
        list[str] | None, _option("Rms values. [default: 1,2]", "A,B", "--levels", "--level")
    ] = None,
    seeds: Annotated[int, _option("Realisations at each level.", "M")] = 8,
    band: Annotated[str | None, _option("The band in Hz. [default: all]", "LOW,HIGH")] = None,
    lines: Annotated[str | None, _option(f"In place of a band, {_LINES}.", "TEXT")] = None,
    harmonics: Annotated[str, _option("Excite all lines or the odd ones.", "full|odd")] = "full",
    detection_group: Annotated[
        int | None, _option("Leave one line out of each group of this many.", "K")
    ] = None,
    periods: Annotated[int, _option("Periods in each file.", "P")] = 1,
    root_seed: Annotated[int, _option("Another value gives other phases.", "SEED")] = 0,
    output: Annotated[
        SignalFormat, typer.Option("--format", help="What the generator reads.")
    ] = SignalFormat.csv,
    force: Annotated[bool, typer.Option("--force", help="Overwrite an earlier design.")] = False,
    inputs: Annotated[
        int | None, _option("Drive this many inputs, with orthogonal multisines. [default: 1]", "N")
    ] = None,
    input_levels: Annotated[
        str | None, _option("Each input's rms, relative to the level. [default: all 1]", "A,B")
    ] = None,
) -> None:
    """Write random phase multisines for a generator, and a measurement file for the recordings."""
    from sweeps.recordings import design
    from sweeps.text import printable

    excitation = design.excitation_from(
        samples, periods, fs, band, lines, harmonics, detection_group, inputs, input_levels
    )
    result = design.write_design(
        out,
        excitation,
        levels=design.parse_numbers(levels or ["1,2"], "--levels"),
        seeds=seeds,
        root_seed=root_seed,
        suffix=output.value,
        force=force,
    )
    print(printable(result.describe()))


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(help="The files of one record, or one measurement TOML.", metavar="FILE..."),
    ],
    u: Annotated[
        list[str] | None, _option("An input; repeat for several. NAME[1] picks a channel.", "NAME")
    ] = None,
    y: Annotated[list[str] | None, _option("An output; repeat for several.", "NAME")] = None,
    r: Annotated[
        list[str] | None, _option("The reference of each input. [default: the input]", "NAME")
    ] = None,
    samples: Annotated[int | None, _option("Samples in a period. [default: found]", "N")] = None,
    fs: Annotated[float | None, _option("The sampling rate. [default: the file's]", "HZ")] = None,
    lines: Annotated[
        str | None, _option(f"Excited {_LINES}; or a variable. [default: detected]", "TEXT")
    ] = None,
    skip_periods: Annotated[int | None, _option("Drop this many periods first.", "K")] = None,
    offset: Annotated[int | None, _option("Drop this many samples first.", "S")] = None,
    periods: Annotated[int | None, _option("Keep this many periods. [default: all]", "P")] = None,
    realisations: Annotated[
        int | None, _option("Split a flat signal into this many realisations.", "M")
    ] = None,
    axes: Annotated[
        str | None, _option("An array's axes in order, such as realisation,period,sample.", "TEXT")
    ] = None,
    method: Annotated[
        str | None,
        _option(
            "robust or fast, each also with _lpm or _lrm; auto; arbitrary_lpm. "
            "[default: to suit the record]",
            "NAME",
        ),
    ] = None,
    order: Annotated[int | None, _option("Degree of the local models. [default: 2]", "R")] = None,
    dof: Annotated[
        int | None, _option("Least degrees of freedom; more widen the window. [default: 10]", "D")
    ] = None,
    out: Annotated[str | None, _option("The store for a measurement TOML.", "STORE")] = None,
    output: Annotated[
        ResultFormat, typer.Option("--format", help="A summary, or a row for each line.")
    ] = ResultFormat.text,
    plot: Annotated[
        Path | None, _option("Show the record in a PNG, SVG or PDF file.", "FILE")
    ] = None,
) -> None:
    """Estimate the BLA of measured records."""
    from sweeps.recordings.api import analyse_files, given
    from sweeps.recordings.output import as_csv, as_text, rate_text
    from sweeps.text import printable

    named = given(u=u or None, y=y or None, r=r or None)
    options = {role: names[0] if len(names) == 1 else names for role, names in named.items()}
    options |= given(samples=samples, fs=fs, lines=lines, axes=axes, offset=offset)
    options |= given(skip_periods=skip_periods, periods=periods, realisations=realisations)
    analysis = analyse_files(files, options, given(method=method, order=order, dof=dof), out, plot)
    notes = list(analysis.bench.notes)
    if output is ResultFormat.csv:  # the summary says these itself
        notes += [f"the rate is {rate_text(analysis)}"] * bool(analysis.bench.fs)
        notes += [f"G is in {unit}" for unit in [analysis.bench.common_unit] if unit]
        notes += [f"the method is {analysis.levels[0].settings.method}"] * (method is None)
    if plot is not None:
        notes.append(f"wrote {plot}")
    if out is not None:
        notes.append(f"wrote {out}; `bla table` gives its verdicts")
    elif analysis.sigma_r is not None:
        notes.append("add --out STORE to keep these results for `bla table`")
    for note in dict.fromkeys(notes):
        print(f"Note: {printable(note)}", file=sys.stderr)
    print(printable(as_csv(analysis) if output is ResultFormat.csv else as_text(analysis)))
