"""Estimate the BLA from records in memory."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from bla_engine.errors import BlaWarning
from bla_engine.estimators.channels.checks import check_channels
from bla_engine.estimators.checks import CheckedRecords, check_one_channel, has_channels
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.needs import check_realisations
from bla_engine.estimators.result import Estimate, to_estimate
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary


def estimate(
    r: ArrayLike | None,
    u: ArrayLike,
    y: ArrayLike,
    lines: ArrayLike | None = None,
    *,
    method: str = "fast_lpm",
    order: int = 2,
    dof: int = 10,
    dof_noise: int | None = None,
    transient: bool = True,
    samples: int | None = None,
) -> Estimate:
    """Estimate the best linear approximation from u to y, in open or closed loop.

    G(k) = E{Y(k)·conj R(k)} / E{U(k)·conj R(k)}, with one estimate from all M realisations.
    With several channels these are matrices, and G = E{Y·Rᴴ}·E{U·Rᴴ}⁻¹.

    Parameters
    ----------
    r : (N,), (M, N) or (M, experiments, inputs, N) array, or None
        One period of the reference. Records that share a reference also share its distortion, so
        they are averaged and count as one realisation with less noise. With None, u stands in
        for r, which biases G if there is feedback or noise on u.
    u, y : (N·P,), (M, N·P) or (M, experiments, channels, N·P) arrays
        P whole periods of the measured inputs and outputs. A method that does not smooth needs
        as many experiments as inputs; fast_lpm and arbitrary_lpm also work on a single one.
    lines : (F,) array of int, optional
        Excited harmonics, rising, between DC (line 0) and Nyquist. By default they are found
        from r.
    method : str
        "fast_lpm", "robust_lpm", "robust", "auto" or "arbitrary_lpm", which is for a record that
        does not repeat. For one channel also "fast_lrm", "robust_lrm", "fast" or "spectral".
    order : int
        Degree of the local polynomials; in a rational method, of numerator and denominator.
    dof : int
        Least degrees of freedom of the variances in the local methods. More widens the windows.
    dof_noise : int, optional
        The same for one realisation's noise variance alone. The default is `dof`, which
        robust_lpm shares out over the M realisations.
    transient : bool
        Whether the local methods estimate and remove a transient.
    samples : int, optional
        N, for periodic records without r. By default it is the period with which u repeats.

    Returns
    -------
    Estimate
        `G`, `var_noise`, `var_total` and `var_distortion`, each of shape (F,), and more. Arrays
        with four axes give shape (outputs, inputs, F), and the full covariances as well.

    Raises
    ------
    InputError
        If the records or the settings cannot work, or if the inputs are not independent enough.

    Warns
    -----
    BlaWarning
        If a transient remains, a peak or a delay biases a local fit, the record does not repeat,
        or a method that needs different references gets only one.

    References
    ----------
    Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
    chapters 4 and 7.

    Examples
    --------
    >>> import numpy as np
    >>> from bla_engine import estimate
    >>> r = np.random.default_rng(0).standard_normal(256)
    >>> u = np.tile(r, 2)
    >>> result = estimate(r, u, 3 * u)
    >>> bool(np.allclose(result.G, 3))
    True

    Two inputs and one output, from four orthogonal sets of two experiments:

    >>> from bla_engine import Excitation, multisine
    >>> r = multisine(Excitation(samples=256, levels=(1.0, 0.5)), seeds=4)
    >>> u = np.tile(r, 2)
    >>> y = 3 * u[:, :, :1] - u[:, :, 1:]
    >>> estimate(r, u, y, method="robust").G[:, :, 0].real.round(6)
    array([[ 3., -1.]])
    """
    settings = Settings(method, order, dof, dof_noise, transient)
    summary = summarise(r, u, y, lines, settings, samples=samples, covariances=True)
    result = to_estimate(summary, settings, covariances=True)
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
    r: ArrayLike | None,
    u: ArrayLike,
    y: ArrayLike,
    lines: ArrayLike | None,
    settings: Settings,
    *,
    samples: int | None = None,
    input_names: Sequence[str] | None = None,
    covariances: bool = False,
) -> AnySummary:
    """Check records as `estimate` takes them, and reduce them to a summary.

    Arrays with four axes give a `ChannelSummary`. `input_names` serve its error messages, and
    `covariances` keeps what `to_estimate` needs for the option of that name.
    """
    if not has_channels(r, u, y):
        return _summarise_pairs(
            check_one_channel(r, u, y, lines, samples, settings.periodic), settings
        )
    records = check_channels(r, u, y, lines, samples, settings.periodic)
    check_realisations(settings, records.given, len(records.lines))

    from bla_engine.estimators.channels.measured import summarise_channels  # loads numba

    return summarise_channels(records, _shared(settings, len(records.u)), input_names, covariances)


def _summarise_pairs(records: CheckedRecords, settings: Settings) -> Summary:
    R, u, y, lines, samples, periods, repeats = records
    settings = _shared(settings, len(R))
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


def _shared(settings: Settings, realisations: int) -> Settings:
    """Share `dof` among the realisations' noise variances, if the method does so."""
    if settings.traits.shares_dof and settings.dof_noise is None:
        return replace(settings, dof_noise=math.ceil(settings.dof / realisations))
    return settings
