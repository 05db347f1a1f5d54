"""How much of an output is distortion and how much is noise, summed over the excited lines.

Both are powers of the residual Y − G·U over that of the linear response G·U, taken line by line
before any smoothing. The groups of seeds are independent, so their scatter gives the standard
errors, however the lines are correlated.
"""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators import kernels
from bla_engine.estimators.channels import matrices
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.groups import filled_groups
from bla_engine.estimators.linewise import AnySummary, linewise
from bla_engine.estimators.pairs import power
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary

# The values per output: distortion, its standard error, noise, its standard error, and the
# degrees of freedom of those errors.
SHARES_SIZE = 5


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
    filled, count = filled_groups(summary.counts), summary.count
    if isinstance(summary, Summary):
        powers = _one_channel(summary)
    elif summary.has_lines:
        powers = _channels(summary, filled)
    else:
        return np.full((summary.outputs, SHARES_SIZE), np.nan)
    if count > 1:
        # The square of a mean also holds its variance, and fitting G takes up one realisation.
        linear = powers.mean - powers.scatter / (count * (count - 1))
        total = powers.total * (count / (count - 1))
    else:
        linear, total = powers.mean, _total_of_one(summary)[:, None]
    counts, shares = summary.counts[filled], np.empty((len(linear), SHARES_SIZE))
    for output, noise in enumerate(powers.noise):
        parts = np.array([total[output] - noise, periods * noise])
        projected = powers.projected[output].copy()
        shares[output, :-1] = kernels.shares_of_groups(linear[output], projected, parts, counts)
    shares[:, -1] = len(counts) - 1
    return shares[0] if isinstance(summary, Summary) else shares


def _one_channel(summary: Summary) -> _Powers:
    projected, output, total, noise = kernels.sum_over_lines(*summary.groups)[:, None]
    mean = np.vecdot(summary.groups.mean[0], summary.groups.mean[0]).real
    return _Powers(mean, projected, output.sum() - summary.count * mean, total, noise)


def _channels(summary: ChannelSummary, filled: Index | slice) -> _Powers:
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
