"""From sums over realisations to G and its variances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import Caveat, InputError
from bla_engine.estimators import kernels
from bla_engine.estimators.caveats import find_caveats
from bla_engine.estimators.channels.matrices import identity
from bla_engine.estimators.channels.ratio import MatrixEstimate, Ratio, Spread
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.linewise import AnySummary, linewise
from bla_engine.estimators.local.windows import interpolate, window_mean
from bla_engine.estimators.needs import for_channels
from bla_engine.estimators.pairs import equation_power
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary


@dataclass(frozen=True)
class Estimate:
    """A nonparametric BLA at F excited lines. What cannot be estimated is None.

    With several channels, G and its variances have shape (outputs, inputs, F) in place of (F,).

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
    cov_noise, cov_total : (outputs·inputs, outputs·inputs, F) complex arrays
        With several channels, the covariances of all elements of G, stacked column by column:
        G[i, j] is entry j·outputs + i. Their diagonals are `var_noise` and `var_total`.

    Examples
    --------
    >>> import numpy as np
    >>> from bla_engine import Excitation, estimate, multisine
    >>> r = multisine(Excitation(samples=256), seeds=4)
    >>> u = np.tile(r, 2)
    >>> result = estimate(r, u, u + 0.1 * u**3, method="robust")
    >>> result.G.shape, result.dof_total
    ((127,), 3)
    >>> bool((result.var_total > result.var_noise).all())  # distortion, and no noise
    True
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
    cov_noise: Complex | None = None
    cov_total: Complex | None = None


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def to_estimate(summary: AnySummary, settings: Settings, covariances: bool = False) -> Estimate:
    """Return G = Σh_Y·(Σh_U)⁻¹ with its variances, and for channels `covariances` if asked."""
    _check_filled(summary)
    single = isinstance(summary, Summary)
    if isinstance(summary, Summary):
        estimate = _one_channel(summary, settings)
    else:
        estimate = summary.unpooled or _channels(summary, settings, covariances)
    G, noise, total = estimate

    def shaped(values: Any) -> Any:
        return values[0, 0] if single else values

    distortion = None
    if noise and total:
        distortion = shaped(summary.count * np.maximum(total.variance - noise.variance, 0.0))
    even = _even_distortion(summary, G[0, 0]) if isinstance(summary, Summary) else None
    return Estimate(
        G=shaped(G),
        var_noise=shaped(noise.variance) if noise else None,
        var_total=shaped(total.variance) if total else None,
        var_distortion=distortion,
        var_distortion_even=even,
        dof_noise=noise.dof if noise else None,
        dof_total=total.dof if total else None,
        lines=summary.lines,
        caveats=find_caveats(summary, settings, estimate),
        cov_noise=noise.covariance if noise else None,
        cov_total=total.covariance if total else None,
    )


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def unsmoothed(summary: AnySummary) -> tuple[Complex, Real | None, int | None]:
    """Return G line by line, its total variance and that variance's dof, whatever the method.

    The errors of different lines are independent, as a parametric fit needs. The variance comes
    from the scatter over realisations. For a single realisation it comes from the neighbouring
    lines, so it errs on the large side at a sharp peak, and is None with fewer than three lines.
    """
    _check_filled(summary)
    if isinstance(summary, ChannelSummary) and not summary.has_lines:
        raise InputError(
            "these records give G only as a fit over neighbouring lines: values line by line need "
            "an orthogonal set of as many experiments as inputs"
        )
    if unpooled := getattr(summary, "unpooled", None):
        G, _, total = unpooled
    else:
        lines = linewise(summary)
        ratio = Ratio(lines.z, lines.gain)
        width, terms = Settings().residual_window(len(summary.lines))
        G, total = ratio.G, None
        if summary.count > 1 or terms > 0:
            found = lines.total() if summary.count > 1 else lines.total_of_one(width, terms)
            total = ratio.spread(*found, full=False)
    element = (0, 0) if isinstance(summary, Summary) else ()
    return (G[element], total.variance[element], total.dof) if total else (G[element], None, None)


def _check_filled(summary: AnySummary) -> None:
    if not summary.count:
        raise InputError("there are no realisations to estimate from")


def _one_channel(summary: Summary, settings: Settings) -> MatrixEstimate:
    """What `_channels` gives, in the few steps that a map of many points can afford."""
    h, count = summary.response, summary.count

    def spread(covariance: Real, factor: float, dof: float) -> Spread:
        return Spread(kernels.ratio_variance(h, covariance, factor)[None, None], round(dof))

    noise = total = None
    if summary.dof_noise > 0:
        noise = spread(summary.response_noise, 1.0, count * summary.dof_noise)
    if summary.dof_total > 0:
        total = spread(summary.response_total, 1.0, count * summary.dof_total)
    elif settings.traits.total_from_scatter and count > 1:
        width = settings.scatter_width(count, 1)
        scatter, dof = _widened(summary.pooled_scatter(), count - 1, width)
        total = spread(scatter, count / (count - 1), dof)
    elif settings.traits.total_from_scatter and (found := _total_of_one(summary, settings)):
        total = Ratio(h[:, None], identity(1)).spread(*found, full=False)
    return MatrixEstimate(kernels.ratio(h)[None, None], noise, total)


def _channels(summary: ChannelSummary, settings: Settings, full: bool) -> MatrixEstimate:
    """Estimate from sums in which all experiments count as independent."""
    count, records = summary.count, summary.count * summary.experiments
    settings = for_channels(settings, summary.outputs, summary.inputs)
    ratio = Ratio(summary.response, summary.response_gain)
    noise: Spread | None = None
    if summary.dof_noise > 0:
        noise = ratio.spread(summary.response_noise / records, records * summary.dof_noise, full)
    found: tuple[Complex, float] | None = None
    if summary.dof_total > 0:
        found = summary.response_total / count, count * summary.dof_total
    elif settings.traits.total_from_scatter and count > 1:
        width = settings.scatter_width(count, summary.outputs + summary.inputs)
        found = _widened(*linewise(summary).total(), width)
    elif settings.traits.total_from_scatter:
        found = _total_of_one(summary, settings)
    return MatrixEstimate(ratio.G, noise, ratio.spread(*found, full) if found else None)


def _widened(covariance: NDArray[Any], dof: int, width: int) -> tuple[NDArray[Any], int]:
    """Average a covariance over `width` lines, which multiplies its dof."""
    width = min(width, covariance.shape[-1])
    return (window_mean(covariance, width) if width > 1 else covariance), dof * width


def _total_of_one(summary: AnySummary, settings: Settings) -> tuple[Complex, int] | None:
    """Return a single realisation's total covariance and its dof, from neighbouring lines."""
    width, terms = settings.residual_window(len(summary.lines))
    if settings.needs_realisations or terms < 1:
        return None
    return linewise(summary).total_of_one(width, terms)


def _even_distortion(summary: Summary, G: Complex) -> Real | None:
    """Power of Y − G·U above the noise at the even gaps in the band, relative to |U|²."""
    lines, gaps = summary.lines, summary.gap_lines
    if not (gaps.size and summary.dof_noise > 0 and (lines % 2).all()):
        return None
    even = (gaps % 2 == 0) & (gaps > lines[0]) & (gaps < lines[-1])
    if not even.any():
        return None
    G_even = interpolate(G, lines, gaps[even])
    power = equation_power(G_even, summary.gap_power.sum(axis=0)[:, even])
    noise = equation_power(G_even, summary.gap_noise.sum(axis=0)[:, even])
    excess = np.maximum(interpolate(power - noise, gaps[even], lines), 0.0)
    return excess * summary.count / np.abs(summary.response[1]) ** 2
