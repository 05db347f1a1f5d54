"""Fitting one point of a store, from its unsmoothed lines."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bla_engine.errors import InputError
from bla_engine.estimators.result import unsmoothed
from bla_engine.fitting.api import TOLERANCE, fit_quietly
from bla_engine.fitting.groups import group_replicates
from bla_engine.fitting.order import Structure
from bla_engine.fitting.result import Fit
from sweeps.fitting.options import Options, check_options
from sweeps.results.reader import Positions, Reader

# The relative error that a run accepts from its integration step without a warning.
_SIMULATION_ERROR = 1e-3

_LIMITED_BY_SIMULATION = (
    "The noise is so low that errors of the simulation itself may show, so a misfit of up to "
    "0.1 % is accepted."
)
_NO_REPLICATES = (
    "With one realisation, or a store without sums, the standard deviations cannot allow for the "
    "correlation of distortion over the lines. Under strong distortion they are too small."
)


def fit_point(
    reader: Reader, positions: Positions, order: Any = "auto", **options: Any
) -> Fit | None:
    """Fit the point at `positions`, one index per axis. Return None if it has no estimate.

    The options are those of `sweeps.fit`. Raises InputError if the point cannot be fitted.
    """
    return fit_with(reader, positions, check_options(reader, order, **options))


def fit_with(reader: Reader, positions: Positions, options: Options) -> Fit | None:
    summary = reader.summary(positions)
    lines = reader.unsmoothed(positions) if summary is None else unsmoothed(summary)
    if lines is None:
        return None
    G, variance, dof = lines
    if variance is None or np.isnan(variance).all():
        raise InputError(
            "This point has no variance to weight a fit with. Use more seeds or periods."
        )
    low, high = options.band
    G = np.where((reader.frequency >= low) & (reader.frequency <= high), G, np.nan)
    replicates = None if summary is None else group_replicates(summary)

    best = None
    for domain in options.domains:
        fs = reader.manifest.fs if domain == "z" else None
        attempt = partial(
            fit_quietly,
            reader.frequency,
            G,
            variance,
            fs=fs,
            dof=dof or None,
            replicates=replicates,
        )
        very_clean = (variance < (_SIMULATION_ERROR * np.abs(G)) ** 2).any()
        if very_clean and reader.manifest.source == "simulation":
            fit = _allowing_for_simulation_error(attempt, options.structure)
        else:
            fit = attempt(options.structure, tolerance=TOLERANCE)
        if best is None or _clearly_better(fit, best):
            best = fit
    assert best is not None
    return best if replicates is not None else _with_note(best, _NO_REPLICATES)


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
    return strict if loose.poor else _with_note(loose, _LIMITED_BY_SIMULATION)


def _clearly_better(fit: Fit, other: Fit) -> bool:
    """Compare by description length, with the choice itself counted as one more parameter."""
    lines = np.count_nonzero(np.isfinite(fit.residual))
    more = 1 + _parameters(fit) - _parameters(other)
    scale = max(min(fit.cost, other.cost) / fit.expected_cost, 1)
    return other.cost - fit.cost > more / 2 * math.log(2 * lines) * scale


def _parameters(fit: Fit) -> int:
    return fit.order + fit.zeros.size


def _with_note(fit: Fit, note: str) -> Fit:
    return replace(fit, notes=(*fit.notes, note))
