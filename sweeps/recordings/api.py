"""What `bla analyze` does."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bla_engine.errors import InputError
from sweeps.config.tables import EstimatorTable
from sweeps.config.validation import validate
from sweeps.recordings.analysis import Analysis, estimate, needs_periods
from sweeps.recordings.loading import Source, load
from sweeps.recordings.measurement import analyse_measurement
from sweeps.recordings.options import RecordOptions

if TYPE_CHECKING:
    import xarray

_Path = str | os.PathLike[str]
_Names = str | Sequence[str] | None


def analyze(
    files: _Path | Sequence[_Path],
    *,
    u: _Names = None,
    y: _Names = None,
    r: _Names = None,
    samples: int | None = None,
    fs: float | None = None,
    lines: str | Sequence[int] | None = None,
    skip_periods: int | None = None,
    offset: int | None = None,
    periods: int | None = None,
    realisations: int | None = None,
    axes: str | None = None,
    method: str | None = None,
    order: int | None = None,
    dof: int | None = None,
    out: _Path | None = None,
    plot: _Path | None = None,
) -> "xarray.Dataset":
    """Estimate the BLA of measured records, as `bla analyze` does.

    Parameters
    ----------
    files : path or sequence of paths
        The files of one record, or one measurement TOML that lists several levels.
    u, y, r : str or sequence of str
        Names of the inputs, outputs and references. Without `r`, the input serves as reference.
    samples : int, optional
        Samples in a period. By default the period is found.
    fs : float, optional
        The sampling rate in Hz. By default the one that the files state.
    lines : str or sequence of int, optional
        The excited DFT lines, or the name of a variable that holds them. By default detected.
    skip_periods, offset, periods : int, optional
        Periods and samples to drop at the start, and periods to keep after those.
    realisations : int, optional
        The number of realisations that follow each other in one flat signal.
    axes : str, optional
        The axes of the arrays in order, such as "realisation,period,sample".
    method, order, dof : optional
        The estimator, as in `bla_engine.estimate`. By default a method that suits the record.
    out : path, optional
        For a measurement TOML, the store to write. `decision_table` gives its verdicts.
    plot : path, optional
        A PNG, SVG or PDF file in which to show the record.

    Returns
    -------
    xarray.Dataset
        `G`, `var_noise`, `var_total` and `var_distortion` over `frequency`, NaN where they cannot
        be estimated. A measurement adds the dimension `sigma_r`, and several channels add `output`
        and `input`. The attributes hold `method`, `fs`, `fs_source` and `notes`.

    Raises
    ------
    InputError
        If the files or the options cannot work. The message names the cause and the fix.

    Warns
    -----
    BlaWarning
        For each artefact, and for anything that was dropped or resampled.

    Examples
    --------
    >>> import numpy as np, bla_engine, sweeps
    >>> r = bla_engine.multisine(bla_engine.Excitation(samples=256), seeds=1)[0]
    >>> np.savez("bench.npz", r=r, u=np.tile(r, 3), y=2 * np.tile(r, 3), fs=1000)
    >>> result = sweeps.analyze("bench.npz", u="u", y="y", r="r")
    >>> float(result.frequency[0]), bool(np.allclose(result.G, 2))
    (3.90625, True)
    """
    from sweeps.recordings.output import as_dataset

    def plain(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        return list(value) if isinstance(value, tuple | range) else value

    options = given(u=u, y=y, r=r, samples=samples, fs=fs, lines=lines, axes=axes, offset=offset)
    options |= given(skip_periods=skip_periods, periods=periods, realisations=realisations)
    analysis = analyse_files(
        [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)],
        {name: plain(value) for name, value in options.items()},
        {name: plain(value) for name, value in given(method=method, order=order, dof=dof).items()},
        None if out is None else os.fspath(out),
        None if plot is None else Path(plot),
    )
    return as_dataset(analysis)


def given(**values: Any) -> dict[str, Any]:
    """The keyword arguments that are not None."""
    return {name: value for name, value in values.items() if value is not None}


def analyse_files(
    files: Sequence[Path],
    options: Mapping[str, Any],
    estimator: Mapping[str, Any],
    out: str | None = None,
    plot: Path | None = None,
) -> Analysis:
    """Estimate the files of one record, or each level of one measurement TOML.

    `options` are keys of `RecordOptions`, and `estimator` those of a config's [estimator].
    """
    if not files:
        raise InputError("Give the files of a record, or a measurement TOML.")
    if plot is not None:
        from sweeps.plots.figure_file import check_figure_file, save_figure
        from sweeps.recordings.plot import draw_record

        check_figure_file(plot)
    if any(file.suffix.lower() == ".toml" for file in files):
        if len(files) > 1:
            raise InputError("Give a measurement TOML alone; it lists the recordings itself.")
        analysis, description = analyse_measurement(files[0], options, estimator)
        if out is not None:
            analysis.write(out, description)
    elif out is not None:
        raise InputError(
            "--out writes a store from a measurement TOML, which lists the levels. "
            "To keep one record's estimate, add `--format csv > FILE`."
        )
    else:
        settings = validate(EstimatorTable, dict(estimator))
        source = Source(files, validate(RecordOptions, dict(options)))
        records, bench = load([source], periodic=needs_periods(settings))
        analysis = Analysis(estimate(records, bench, settings), bench)
    if plot is not None:
        save_figure(draw_record(analysis), plot, dpi=130)
    return analysis
