"""Running a sweep from Python."""

import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from bla_engine.errors import InputError
from sweeps.cluster.connect import connect
from sweeps.cluster.profile import resolve_profile
from sweeps.cluster.signals import cleaning_up_first
from sweeps.config.load import ConfigSource, load_config
from sweeps.errors import RunError
from sweeps.execution.reporter import Reporter
from sweeps.execution.run import Outcome, run_sweep
from sweeps.results.status import Status, read_status
from sweeps.store.storage import Location

if TYPE_CHECKING:
    import xarray
    from distributed import Client


def run(
    config: ConfigSource,
    out: Location | None = None,
    client: "Client | None" = None,
    *,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Run a sweep, or compute what an existing store lacks of it.

    Parameters
    ----------
    config : str, path or dict
        A TOML file, or the same tables as a dict. In a dict, ``system.simulator`` may be a
        callable.
    out : str or path, optional
        The store: a folder or an ``s3://`` URL. By default, the config file's name with ``.zarr``,
        in the current folder.
    client : distributed.Client, optional
        Runs the tasks, and is left open. By default the config's ``[cluster]`` table decides, and
        without one a local cluster uses all cores.
    progress : bool, optional
        Whether to show progress. By default a bar is drawn in a terminal and in Jupyter, and
        nothing elsewhere. True also writes a line every 30 s to a log. Warnings are issued
        either way.

    Returns
    -------
    xarray.Dataset
        The results, as from `open_results`.

    Raises
    ------
    InputError
        The config is bad, or does not fit the store. Nothing has been changed.
    RunError
        The run could not finish, or tasks failed. Finished work is kept; call again to retry.

    Examples
    --------
    >>> import sweeps
    >>> config = {
    ...     "system": {"name": "nfir"},
    ...     "sweep": {"alpha": [0.1, 0.3], "sigma_w": 0.5, "sigma_r": 1.0, "seeds": 8},
    ...     "cluster": {"workers": 1},
    ... }
    >>> results = sweeps.run(config, out="example.zarr", progress=False)
    >>> results.G.dims
    ('alpha', 'frequency')
    """
    from sweeps.execution.progress import library_reporter
    from sweeps.results.dataset import open_results

    with cleaning_up_first():
        _, status = launch(config, out, library_reporter(progress), client=client)
    raise_on_failures(status)
    return open_results(status.store)


def launch(
    source: ConfigSource,
    out: Location | None,
    reporter: Reporter,
    *,
    client: "Client | None" = None,
    cluster: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> tuple[Outcome, Status]:
    """Do the work of `run` and `bla run`. The last three arguments override [cluster]."""
    config = load_config(source)
    profile = resolve_profile(config.cluster, cluster, workers, scheduler)
    if out is None:
        if not isinstance(source, str | os.PathLike):
            raise InputError("A config that is not a file needs `out`, the path of the store.")
        out = f"{Path(source).stem}.zarr"
    outcome = run_sweep(
        config,
        out,
        profile,
        lambda: connect(profile) if client is None else contextlib.nullcontext(client),
        reporter,
    )
    status = read_status(out)
    for message in status.warnings:
        reporter.warn(message)
    return outcome, status


def raise_on_failures(status: Status) -> None:
    if status.failures:
        raise RunError(
            f"{status.describe_failures()}\nThe rest is stored in {status.store}. "
            "Running again retries only what failed."
        )
