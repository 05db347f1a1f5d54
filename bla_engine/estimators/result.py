"""From sums over realisations to G and its variances."""

from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import Caveat, InputError
from bla_engine.estimators.caveats import find_caveats
from bla_engine.estimators.local.windows import interpolate, neighbours, orthonormal, window_mean
from bla_engine.estimators.pairs import equation_power, outer
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary


@dataclass(frozen=True)
class Estimate:
    """A nonparametric BLA at F excited lines. What cannot be estimated is None.

    Attributes
    ----------
    G : (F,) complex array
        The BLA from u to y, in units of y over units of u.
    var_noise, var_total : (F,) arrays
        E|G − E{G}|² from noise alone, and from noise and nonlinear distortion together. They fall
        as 1/M with M realisations.
    var_distortion : (F,) array
        What distortion adds to the variance of one realisation's G:
        M·max(`var_total` − `var_noise`, 0).
    var_distortion_even : (F,) array
        For an odd multisine, the power of the even distortion beside each line, over |U|². It
        does not disturb G, and is no part of `var_total`.
    dof_noise, dof_total : int
        Degrees of freedom of the two variances, in complex values.
    lines : (F,) int array
        The harmonics; line k lies at k·fs/N hertz.
    caveats : Caveat
        Reservations about the estimate.
    """

    G: Complex
    var_noise: Real | None
    var_total: Real | None
    var_distortion: Real | None
    var_distortion_even: Real | None
    dof_noise: int | None
    dof_total: int | None
    lines: Index
    caveats: Caveat


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def to_estimate(summary: Summary, settings: Settings) -> Estimate:
    """Return G = Σh_y/Σh_u, with variances E|δh_y − G·δh_u|²/|Σh_u|²."""
    count = summary.count
    if not count:
        raise InputError("there are no realisations to estimate from")
    G = summary.response[0] / summary.response[1]
    input_power = np.abs(summary.response[1]) ** 2

    var_noise = dof_noise = var_total = dof_total = var_distortion = None
    if summary.dof_noise > 0:
        var_noise = equation_power(G, summary.response_noise) / input_power
        dof_noise = round(count * summary.dof_noise)
    if summary.dof_total > 0:
        var_total = equation_power(G, summary.response_total) / input_power
        dof_total = round(count * summary.dof_total)
    elif (settings.needs_realisations or settings.finds_settling) and count > 1:
        width = min(settings.scatter_width(count), len(G))
        total = window_mean(_scatter_of_all(summary), width) * count / (count - 1)
        var_total, dof_total = equation_power(G, total) / input_power, (count - 1) * width
    elif settings.finds_settling and len(G) > 2:
        width, terms = settings.residual_window(len(G))
        var_total = _residual_power(summary, G, width, terms) / input_power
        dof_total = width - terms
    if var_noise is not None and var_total is not None:
        var_distortion = count * np.maximum(var_total - var_noise, 0.0)

    return Estimate(
        G=G,
        var_noise=var_noise,
        var_total=var_total,
        var_distortion=var_distortion,
        var_distortion_even=_even_distortion(summary, G),
        dof_noise=dof_noise,
        dof_total=dof_total,
        lines=summary.lines,
        caveats=find_caveats(summary, settings, G),
    )


def _scatter_of_all(summary: Summary) -> Real:
    """Scatter (4, F) of all realisations about their common mean: within groups plus between."""
    filled = summary.counts > 0
    power = summary.power_by_group()[filled, None]
    means = summary.spectrum[filled] * (summary.counts[filled, None, None] * power) ** -0.5
    centre = (power * means).sum(axis=0) / summary.reference_power
    return summary.scatter.sum(axis=0) + (power * outer(means - centre)).sum(axis=0)


def _residual_power(summary: Summary, G: Complex, width: int, terms: int) -> Real:
    """Variance of Y − G·U in one realisation, from its residuals about a local polynomial."""
    window = neighbours(len(G), width)
    offsets = summary.lines[window] - summary.lines[:, None]
    basis = orthonormal(offsets, [np.sqrt(summary.reference_power)[window]], terms)[..., :width]
    y, u = summary.spectrum.sum(axis=0)[:, window]
    error = y - G[:, None] * u
    error -= (np.vecdot(basis, error)[..., None] * basis).sum(axis=0)
    return np.vecdot(error, error).real / (width - terms)


def _even_distortion(summary: Summary, G: Complex) -> Real | None:
    """Power of Y − G·U above the noise at the even gaps in the band, relative to |U|²."""
    lines, gaps = summary.lines, summary.gap_lines
    even = (gaps % 2 == 0) & (gaps > lines[0]) & (gaps < lines[-1])
    if not (even.any() and (lines % 2).all() and summary.dof_noise > 0):
        return None
    G_even = interpolate(G, lines, gaps[even])
    power = equation_power(G_even, summary.gap_power.sum(axis=0)[:, even])
    noise = equation_power(G_even, summary.gap_noise.sum(axis=0)[:, even])
    excess = np.maximum(interpolate(power - noise, gaps[even], lines), 0.0)
    return excess * summary.count / np.abs(summary.response[1]) ** 2
