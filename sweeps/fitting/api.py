"""Fitting a store from Python."""

import json
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from sweeps.cluster.signals import cleaning_up_first
from sweeps.execution.progress import library_reporter
from sweeps.fitting.options import check_options
from sweeps.fitting.run import Fits, fit_store
from sweeps.fitting.task import MODE_VALUES, POINT_VALUES
from sweeps.results.dataset import coordinates
from sweeps.results.view import View, free_names
from sweeps.results.where import Where
from sweeps.store.storage import Location

if TYPE_CHECKING:
    from distributed import Client

_UNITS = {"frequency": "Hz", "frequency_std": "Hz", "delay": "s", "delay_std": "s"}


def fit(
    store: Location,
    where: Where = None,
    *,
    order: int | Literal["auto"] = "auto",
    numerator_order: int | None = None,
    delay: float | Literal["auto"] = 0.0,
    domain: Literal["s", "z"] | None = None,
    band: tuple[float | None, float | None] | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit a rational model to the BLA at each selected point of a sweep or a measurement.

    Parameters
    ----------
    store : str or path
        A folder or an ``s3://`` URL. It is only read.
    where : str or dict, optional
        The points to fit, as in `decision_table`.
    order, numerator_order, delay
        As in `bla_engine.fit`.
    domain : "s" or "z", optional
        By default it follows from the system. The attribute ``domain_reason`` says how.
    band : (float, float), optional
        Fit only the lines between these frequencies, in Hz.
    client : distributed.Client, optional
        Runs the fits. By default a large sweep uses a local cluster, and a small one none.
    progress : bool, optional
        As in `run`.

    Returns
    -------
    xarray.Dataset
        Over the store's axes and ``mode``: ``frequency``, ``damping``, ``frequency_std``,
        ``damping_std`` and ``supported``, as in `bla_engine.Fit`. Per point: ``status``,
        ``note``, ``domain``, ``order``, ``numerator_order``, ``cost``, ``expected_cost``,
        ``delay`` and ``delay_std``. ``status`` is "ok", "poor", "failed", or the store's reason
        for having no estimate. A name that a parameter has taken gets a trailing underscore.

    Raises
    ------
    InputError
        If the arguments are bad, or no point can be fitted with them.

    Warns
    -----
    BlaWarning
        Once for each kind of reservation, with the number of points.

    Examples
    --------
    The paper's BLA is z⁻¹ + σ_w²·z⁻², which has no poles:

    >>> import sweeps
    >>> fits = sweeps.fit("paper.zarr", {"sigma_w": 0.75}, order=0, numerator_order=2)
    >>> set(fits.status.values.ravel().tolist()), fits.sizes["mode"]
    ({'ok'}, 0)
    """
    view = View(store, where)
    options = check_options(view.reader, order, numerator_order, delay, domain, band)
    with cleaning_up_first():
        fits = fit_store(view, options, library_reporter(progress), client)
    view.warn(*fits.notes())
    return to_dataset(fits)


def to_dataset(fits: Fits) -> xr.Dataset:
    view, axes = fits.view, tuple(fits.view.positions)
    shape = tuple(map(len, view.positions.values()))
    count = max((len(outcome.modes) for outcome in fits.outcomes.values()), default=0)
    modes = np.full((*shape, count, len(MODE_VALUES)), np.nan)
    values = np.full((*shape, len(POINT_VALUES)), np.nan)
    texts = np.full((*shape, 3), "", object)
    texts[..., 0] = "pending"
    index = [{int(at): i for i, at in enumerate(along)} for along in view.positions.values()]
    for place, outcome in fits.outcomes.items():
        at = tuple(along[position] for along, position in zip(index, place, strict=True))
        modes[at][: len(outcome.modes)] = outcome.modes
        values[at] = outcome.values
        texts[at] = outcome.status, " ".join(outcome.notes), outcome.domain

    dataset = xr.Dataset(coords=coordinates(view.reader)).isel(view.positions)
    taken = list(map(str, dataset.coords))
    [mode] = free_names(["mode"], taken)
    arrays: dict[str, Any] = {name: modes[..., i] for i, name in enumerate(MODE_VALUES)}
    arrays["supported"] = arrays["supported"] == 1
    arrays |= {"status": texts[..., 0].astype(str), "note": texts[..., 1]}
    arrays |= {"domain": texts[..., 2].astype(str)}
    arrays |= {name: values[..., i] for i, name in enumerate(POINT_VALUES)}
    dataset = dataset.assign_coords({mode: np.arange(count)})
    for name, key in zip(arrays, free_names(arrays, [*taken, mode]), strict=True):
        dims = (*axes, mode) if name in MODE_VALUES else axes
        dataset[key] = dims, arrays[name], {"units": _UNITS[name]} if name in _UNITS else {}
    return dataset.assign_attrs(
        domain_reason=fits.options.domain_reason, parameters=json.dumps(view.reader.fixed)
    )
