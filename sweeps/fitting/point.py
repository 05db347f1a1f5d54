"""Fitting one point of a store, from its unsmoothed lines."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bla_engine.fitting.api import TOLERANCE, fit_quietly
from bla_engine.fitting.order import Structure
from bla_engine.fitting.result import Fit
from bla_engine.fitting.spectra import Data
from bla_engine.fitting.summaries import clearly_better, fit_summary, with_variance
from sweeps.fitting.options import Options
from sweeps.results.reader import Positions, Reader

# The relative error that a run accepts from its integration step without a warning.
_SIMULATION_ERROR = 1e-3

_LIMITED_BY_SIMULATION = (
    "The noise is so low that errors of the simulation itself may show, so a misfit of up to "
    "0.1 % is accepted."
)
_ONE_REALISATION = (
    "With one realisation the standard deviations cannot allow for the correlation of distortion "
    "over the lines, so they may be too small for a nonlinear system."
)
_NO_SUMS = (
    "In a store without sums the fit cannot allow for noise on the input, nor for the correlation "
    "of distortion over the lines. It may be biased in closed loop, and its standard deviations "
    "too small for a nonlinear system."
)


def fit_point(reader: Reader, positions: Positions, options: Options) -> Fit | None:
    """Fit the point at `positions`, one index per axis. Return None if it has no estimate.

    Raises InputError if the point cannot be fitted.
    """
    fitters = [partial(_fit_data, reader, options.band, domain) for domain in options.domains]
    if (summary := reader.summary(positions)) is not None:
        fits = [fit_summary(summary, reader.frequency, options.structure, fit) for fit in fitters]
        note = _ONE_REALISATION if summary.count == 1 else None
    elif (lines := reader.unsmoothed(positions)) is not None:
        data = Data(*with_variance(*lines), None)
        fits, note = [fit(data, options.structure) for fit in fitters], _NO_SUMS
    else:
        return None
    best = next((fit for fit in fits[1:] if clearly_better(fit, fits[0])), fits[0])
    return best.with_note(note) if note else best


def _fit_data(
    reader: Reader, band: tuple[float, float], domain: str, data: Data, structure: Structure
) -> Fit:
    frequency, (low, high) = reader.frequency, band
    attempt = partial(
        fit_quietly,
        frequency,
        np.where((frequency >= low) & (frequency <= high), data.G, np.nan),
        data.variance,
        fs=reader.manifest.fs if domain == "z" else None,
        dof=data.dof,
        replicates=data.replicates,
    )
    very_clean = (data.variance < (_SIMULATION_ERROR * np.abs(data.G)) ** 2).any()
    if very_clean and reader.manifest.source == "simulation":
        return _allowing_for_simulation_error(attempt, structure)
    return attempt(structure, tolerance=TOLERANCE)


def _allowing_for_simulation_error(attempt: Callable[..., Fit], structure: Structure) -> Fit:
    """Fit as closely as the noise allows. If that misfits, accept the error of a simulation."""
    loose = None
    if structure.order is None:  # or poles would be added to follow the integration error
        loose = attempt(structure, tolerance=_SIMULATION_ERROR)
        structure = structure._replace(order=loose.order)
    strict = attempt(structure, tolerance=TOLERANCE)
    if not strict.poor:
        return strict
    loose = loose or attempt(structure, tolerance=_SIMULATION_ERROR)
    return strict if loose.poor else loose.with_note(_LIMITED_BY_SIMULATION)
