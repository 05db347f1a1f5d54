"""Estimate the BLA from records in memory."""

import math
import warnings
from dataclasses import replace

from numpy.typing import ArrayLike

from bla_engine.errors import BlaWarning
from bla_engine.estimators.records import check_records
from bla_engine.estimators.result import Estimate, to_estimate
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary


def estimate(
    r: ArrayLike,
    u: ArrayLike,
    y: ArrayLike,
    lines: ArrayLike | None = None,
    *,
    method: str = "fast_lpm",
    order: int = 2,
    dof: int = 10,
    dof_noise: int | None = None,
    transient: bool = True,
) -> Estimate:
    """Estimate the best linear approximation from u to y, in open or closed loop.

    G(k) = E{Y(k)·conj R(k)} / E{U(k)·conj R(k)}, with one estimate from all M realisations.

    Parameters
    ----------
    r : (N,) or (M, N) array
        One period of the reference. Records that share a reference also share its distortion, so
        they are averaged and count as one realisation with less noise.
    u, y : (N·P,) or (M, N·P) arrays
        P whole periods of the measured input and output.
    lines : (F,) array of int, optional
        Excited harmonics, rising, between DC (line 0) and Nyquist. By default they are found
        from r.
    method : str
        "fast_lpm", "robust_lpm", "fast_lrm", "robust_lrm", "fast", "robust" or "spectral".
    order : int
        Degree of the local polynomials; in a rational method, of numerator and denominator.
    dof : int
        Least degrees of freedom of the variances in the local methods. More widens the windows.
    dof_noise : int, optional
        The same for one realisation's noise variance alone. The default is `dof`, which
        robust_lpm shares out over the M realisations.
    transient : bool
        Whether the local methods estimate and remove a transient.

    Returns
    -------
    Estimate
        `G`, `var_noise`, `var_total` and `var_distortion`, each of shape (F,), and more.

    Raises
    ------
    InputError
        If the records or the settings cannot work.

    Warns
    -----
    BlaWarning
        If a transient remains, a peak is under-resolved, or a method that needs different
        references gets only one.

    Examples
    --------
    >>> import numpy as np
    >>> r = np.random.default_rng(0).standard_normal(256)
    >>> u = np.tile(r, 2)
    >>> result = estimate(r, u, 3 * u)
    >>> bool(np.allclose(result.G, 3))
    True
    """
    settings = Settings(method, order, dof, dof_noise, transient)
    summary = summarise(r, u, y, lines, settings)
    result = to_estimate(summary, settings)
    messages = result.caveats.messages()
    if settings.needs_realisations and summary.count == 1:
        messages.append(
            f"all records share one reference, so {method} cannot see distortion and gives no "
            "total variance: use different realisations of r, or fast_lpm"
        )
    for message in messages:
        warnings.warn(message, BlaWarning, stacklevel=2)
    return result


def summarise(
    r: ArrayLike, u: ArrayLike, y: ArrayLike, lines: ArrayLike | None, settings: Settings
) -> Summary:
    """Check records as `estimate` takes them, and reduce them to a `Summary`."""
    R, u, y, lines, samples, periods, repeats = check_records(r, u, y, lines)
    if settings.method == "robust_lpm" and settings.dof_noise is None:
        settings = replace(settings, dof_noise=math.ceil(settings.dof / len(R)))
    settings.check(samples, periods, lines, len(R))

    from bla_engine.estimators.plan import plan  # loads numba, which takes a moment

    accumulator = plan(settings, samples, periods, lines).accumulator()
    if len(repeats) == len(R):
        accumulator.add(R, u, y, first_seed=0)
        return accumulator.summary()
    for seed, rows in enumerate(repeats):
        accumulator.add_repeats(R[rows[0]], u[rows], y[rows], seed)
    summary = accumulator.summary()
    return replace(summary, dof_noise=summary.dof_noise * min(map(len, repeats)))
