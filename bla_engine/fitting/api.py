"""Fit a rational model to a frequency response in memory."""

import math
import numbers
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex
from bla_engine.errors import BlaWarning, InputError
from bla_engine.fitting.lines import Lines, as_numbers, check_lines
from bla_engine.fitting.order import Structure, best_model
from bla_engine.fitting.result import Fit, describe

HIGHEST_ORDER = 100
TOLERANCE = 1e-8


def fit(
    frequency: ArrayLike,
    G: ArrayLike,
    variance: ArrayLike,
    order: int | Literal["auto"] = "auto",
    fs: float | None = None,
    *,
    numerator_order: int | None = None,
    delay: float | Literal["auto"] = 0.0,
    dof: float | None = None,
    replicates: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
) -> Fit:
    """Fit a rational model in s or z to a frequency response, by maximum likelihood.

    The model exp(−s·delay)·B/A minimises Σ|G − model|²/variance over the lines and channels.
    It needs no starting values, and its poles are not forced to be stable.

    Parameters
    ----------
    frequency : (F,) array
        In Hz, in any order and at any spacing.
    G : (F,) or (outputs, inputs, F) complex array
        The response, best not smoothed over frequency. Channels share the denominator A.
    variance : array or float
        E|G − E{G}|², such as the total variance of a BLA; 0 for exact data. A line at which G or
        its variance is not finite is left out.
    order : int or "auto"
        The number of poles; a resonance takes two. "auto" chooses up to 30.
    fs : float, optional
        The sample rate in Hz, for a model in z. Without it the model is in s.
    numerator_order : int, optional
        The degree of B in s or in 1/z. By default it equals `order`. With ``delay="auto"`` the
        default is the lowest that fits, since spare zeros leave a delay undetermined.
    delay : float or "auto"
        A known delay in seconds, or "auto" to fit one that all channels share.
    dof : float, optional
        Degrees of freedom of `variance`, as in `Estimate.dof_total`; ``math.inf`` if it is
        exact. By default they are inferred from how it varies between lines. With under 5,
        neighbouring lines' variances are averaged.
    replicates : (K, ..., F) complex array, optional
        Independent estimates whose mean is G, such as those of single realisations. With them
        the standard deviations allow for the correlation of nonlinear distortion over the lines.
    tolerance : float
        The relative error of G that counts as exact. It sets a floor under the variance.

    Returns
    -------
    Fit
        `poles`, `zeros`, and the modes' `frequency` and `damping`, each with a standard
        deviation; `cost` and `expected_cost`; `response`, `to_control` and `to_scipy`.

    Raises
    ------
    InputError
        If the arguments cannot work, or there are too few lines for the order.

    Warns
    -----
    BlaWarning
        If the fit is poor, its residuals are correlated, or the data do not support a mode.

    References
    ----------
    R. Pintelon and J. Schoukens, System Identification: A Frequency Domain Approach, 2012.

    Examples
    --------
    >>> import numpy as np
    >>> frequency = np.arange(1.0, 200.0)
    >>> G = 1 / (1 - (frequency / 70) ** 2 + 2j * 0.05 * frequency / 70)
    >>> noise = np.random.default_rng(0).normal(scale=0.01, size=(199, 2)) @ [1, 1j]
    >>> model = fit(frequency, G + noise, 2 * 0.01**2, order=2)
    >>> model.frequency.round(1), model.damping.round(3)
    (array([70.]), array([0.05]))
    """
    structure = check_structure(order, numerator_order, delay)
    result = fit_quietly(frequency, G, variance, structure, fs, dof, replicates, tolerance)
    for note in result.notes:
        warnings.warn(note, BlaWarning, stacklevel=2)
    return result


def fit_quietly(
    frequency: ArrayLike,
    G: ArrayLike,
    variance: ArrayLike,
    structure: Structure,
    fs: float | None,
    dof: float | None,
    replicates: ArrayLike | None,
    tolerance: float,
) -> Fit:
    """Do the work of `fit`, and leave its notes to the caller."""
    if fs is not None and not (_is_number(fs) and 0 < float(fs) < math.inf):
        raise InputError(f"fs must be a positive rate in Hz, or None for a model in s, not {fs!r}.")
    if dof is not None and not (_is_number(dof) and float(dof) > 0):
        raise InputError(f"dof must be one positive number, not {dof!r}.")
    if not (_is_number(tolerance) and 0 <= tolerance < 1):
        raise InputError(f"tolerance must be a relative error below 1, not {tolerance!r}.")
    # Trial poles may overflow or fall on a line. Such a trial has an infinite cost, and loses.
    with np.errstate(all="ignore"):
        lines = check_lines(frequency, G, variance, None if fs is None else float(fs), tolerance)
        repeated = None if replicates is None else _check_replicates(replicates, lines)
        model, dof = best_model(lines, structure, None if dof is None else float(dof))
        return describe(model, dof, repeated)


def check_structure(order: Any, numerator_order: Any, delay: Any) -> Structure:
    """Return what the three arguments of `fit` ask for, or raise InputError."""
    if not (_is_auto(order) or _is_order(order)):
        raise InputError(
            f'The order must be "auto" or a whole number from 0 to {HIGHEST_ORDER}, not {order!r}.'
        )
    if not (numerator_order is None or _is_order(numerator_order)):
        raise InputError(
            f"The numerator order must be a whole number from 0 to {HIGHEST_ORDER}, "
            f"not {numerator_order!r}."
        )
    if isinstance(delay, bool) or delay is None:
        delay = "auto" if delay else 0.0
    if not (_is_auto(delay) or (_is_number(delay) and math.isfinite(delay))):
        raise InputError(f'The delay must be "auto" or a time in seconds, not {delay!r}.')
    return Structure(
        None if _is_auto(order) else int(order),
        None if numerator_order is None else int(numerator_order),
        None if _is_auto(delay) else float(delay),
    )


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _is_number(value: Any) -> bool:
    """Accept the 0-d arrays that npz files and xarray give, too."""
    if isinstance(value, numbers.Real):
        return not isinstance(value, bool)
    return getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "iuf"


def _is_order(value: Any) -> bool:
    return _is_number(value) and 0 <= value <= HIGHEST_ORDER and value == int(value)


def _check_replicates(replicates: ArrayLike, lines: Lines) -> Complex:
    values = as_numbers(replicates, "replicates", complex)
    if values.shape[1:] != lines.shape or len(values) < 2:
        raise InputError(
            f"replicates must be two or more estimates shaped like G, {lines.shape}, along a "
            f"first axis, but have shape {values.shape}."
        )
    values = values.reshape(len(values), -1, lines.shape[-1])[..., lines.kept]
    if not (np.isfinite(values) | ~lines.used).all():
        raise InputError("replicates must be finite wherever G and its variance are.")
    return np.where(lines.used, values, 0)
