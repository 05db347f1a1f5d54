"""How much of an output is distortion and how much is noise, summed over the excited lines.

Both are powers of the residual Y − G·U over that of the linear response G·U, taken line by line
before any smoothing. The groups of seeds are independent, so their scatter gives the standard
errors, however the lines are correlated.
"""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.channels import matrices
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.linewise import AnySummary, linewise
from bla_engine.estimators.pairs import power
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import GROUPS, Summary

# The values per output: distortion, its standard error, noise, its standard error, and the
# degrees of freedom of those errors.
SHARES_SIZE = 5
# Projecting a covariance cancels terms as large as the output, so smaller shares are rounding.
_ROUNDING = 1e-14
# The standard errors by which the linear power must exceed zero. Below that, a ratio to it has no
# useful upper bound, and its error is far from Gaussian.
_CLEAR = 3.0


class _Powers(NamedTuple):
    """Sums over the lines, for ny outputs and the K groups that hold seeds."""

    mean: Real  # (ny,) |mean Y|²
    projected: Real  # (ny, K) Re{conj(mean Y)·(the group's sum of Y, less its expected share)}
    scatter: Real  # (ny,) of Y about its mean, over all realisations
    total: Real  # (ny, K) |Y − G·U|², summed over the group
    noise: Real  # (ny, K) the part of that which is noise


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def output_shares(summary: AnySummary, periods: int) -> Real:
    """Return `SHARES_SIZE` values, or a row of them per output of a `ChannelSummary`.

    The noise is that of one period. What the records cannot give is NaN: both shares need a noise
    variance and a linear response that stands out, and the errors need two realisations.
    """
    filled = np.flatnonzero(summary.counts)
    counts, count = summary.counts[filled], summary.count
    if isinstance(summary, Summary):
        powers = _one_channel(summary, filled)
    elif summary.has_lines:
        powers = _channels(summary, filled)
    else:
        return np.full((summary.outputs, SHARES_SIZE), np.nan)

    def error(deviations: Real) -> Real:
        if count == 1:
            return np.full(len(deviations), np.nan)
        return np.sqrt((deviations**2 / counts).sum(axis=1) / (len(counts) - 1) / count)

    if count > 1:
        # The square of a mean also holds its variance, and fitting G takes up one realisation.
        linear = powers.mean - powers.scatter / (count * (count - 1))
        linear = np.where(linear > _CLEAR * error(2 * powers.projected), linear, np.nan)
        total = powers.total * count / (count - 1)
    else:
        linear, total = powers.mean, _total_of_one(summary)[:, None]
    columns = []
    for by_group in (total - powers.noise, periods * powers.noise):
        mean = by_group.sum(axis=1, keepdims=True) / count
        deviations = by_group - mean * counts - mean / linear[:, None] * 2 * powers.projected
        share = np.stack([mean[:, 0], error(deviations)]) / linear
        columns += list(np.where(np.abs(share) < _ROUNDING, 0.0, share))
    shares = np.stack([*columns, np.full(len(linear), len(counts) - 1.0)], axis=1)
    return shares[0] if isinstance(summary, Summary) else shares


def _one_channel(summary: Summary, filled: Index) -> _Powers:
    """Every point of a sweep passes through here, so the sums over lines are dot products."""
    counts, count = summary.counts[filled], summary.count
    spectrum = summary.spectrum if len(filled) == GROUPS else summary.spectrum[filled]
    weighted, weights = spectrum, counts[:, None] * np.ones(len(summary.lines))
    if summary.group_power is not None:  # as for noise, whose |R| differs between the groups
        weights = summary.group_power[filled] * (count / summary.reference_power)
        weighted = spectrum * np.sqrt(weights / counts[:, None])[:, None]
    Y, U = weighted.sum(axis=0) / count
    G, y_power = Y / U, power(Y)
    residual = spectrum[:, 0] - G * spectrum[:, 1]
    # E|Y − G·U|² is linear in the four rows of a covariance.
    projection = np.concatenate([np.ones(len(G)), power(G), -2 * G.real, -2 * G.imag])
    within, noise = (
        sums.reshape(GROUPS, -1) @ projection for sums in (summary.scatter, summary.noise)
    )
    of_groups = np.vecdot(spectrum[:, 0], spectrum[:, 0]).real / counts
    return _Powers(
        y_power.sum(keepdims=True),
        ((weighted[:, 0] @ Y.conj()).real - weights @ y_power)[None],
        summary.scatter[:, 0].sum() + of_groups.sum() - count * y_power.sum(keepdims=True),
        (within[filled] + np.vecdot(residual, residual).real / counts)[None],
        noise[None, filled],
    )


def _channels(summary: ChannelSummary, filled: Index) -> _Powers:
    """The same, summed over the experiments too."""
    counts, count, ny = summary.counts[filled, None, None], summary.count, summary.outputs
    spectrum, pooled = summary.spectrum[filled], linewise(summary)
    G, Y = _ratio(pooled.z, ny), pooled.z[:ny] / count
    deviation = spectrum[:, :ny] - counts[..., None] * Y
    total = matrices.residual_power(G, summary.scatter[filled])
    total += power(matrices.residual(G, spectrum)).sum(axis=2) / counts
    # References that are not orthogonal amplify the residual when they are undone.
    gain = matrices.diagonal(pooled.gain).mean(axis=0) / count
    return _Powers(
        power(Y).sum(axis=(1, 2)),
        (deviation * Y.conj()).real.sum(axis=(2, 3)).T,
        matrices.diagonal(pooled.scatter)[:ny].sum(axis=1),
        (total / gain).sum(axis=2).T,
        (matrices.residual_power(G, summary.noise[filled]) / gain).sum(axis=2).T,
    )


def _ratio(z: Complex, outputs: int) -> Complex:
    return matrices.product(z[:outputs], matrices.invert(z[outputs:])[0])


def _total_of_one(summary: AnySummary) -> Real:
    """Return the residual power (ny,) of a single realisation, from its neighbouring lines."""
    pooled = linewise(summary)
    outputs = len(pooled.z) - pooled.inputs
    width, terms = Settings().residual_window(len(summary.lines))
    if terms < 1:
        return np.full(outputs, np.nan)
    covariance, _ = pooled.total_of_one(width, terms)
    return pooled.inputs * matrices.residual_power(_ratio(pooled.z, outputs), covariance).sum(
        axis=1
    )
