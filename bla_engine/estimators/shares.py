"""How much of an output is distortion and how much is noise, summed over the excited lines.

Both are powers of the residual Y − G·U over that of the linear response G·U, taken line by line
before any smoothing. The groups of seeds are independent, so their scatter gives the standard
errors, however the lines are correlated.
"""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.channels import matrices
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.linewise import AnySummary, linewise
from bla_engine.estimators.pairs import equation_power, power
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary

# The values per output: distortion, its standard error, noise, its standard error, and the
# degrees of freedom of those errors.
SHARES_SIZE = 5


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def output_shares(summary: AnySummary, periods: int) -> Real:
    """Return `SHARES_SIZE` values, or a row of them per output of a `ChannelSummary`.

    The noise is that of one period. What the records cannot give is NaN: both shares need a noise
    variance, and the errors need two realisations.
    """
    filled = np.flatnonzero(summary.counts)
    counts, count = summary.counts[filled], summary.count
    if isinstance(summary, Summary):
        linear, total, noise = _one_channel(summary, filled)
    elif summary.has_lines:
        linear, total, noise = _channels(summary, filled)
    else:
        return np.full((summary.outputs, SHARES_SIZE), np.nan)
    # Fitting G takes one realisation's worth of the residual.
    total = total * count / (count - 1) if count > 1 else _total_of_one(summary)[:, None]
    columns = []
    for by_group in (total - noise, periods * noise):
        mean = by_group.sum(axis=1) / count
        spread = ((by_group - mean[:, None] * counts) ** 2 / counts).sum(axis=1)
        error = np.sqrt(spread / (len(counts) - 1) / count) if count > 1 else np.nan
        columns += [mean / linear, error / linear]
    shares = np.stack([*columns, np.full(len(linear), len(counts) - 1.0)], axis=1)
    return shares[0] if isinstance(summary, Summary) else shares


def _one_channel(summary: Summary, filled: Index) -> tuple[Real, Real, Real]:
    """Return the linear power (1,) of one realisation, and each group's total and noise (1, K)."""
    counts, count = summary.counts[filled, None], summary.count
    spectrum, scatter = summary.spectrum[filled], summary.scatter[filled]
    # Each group's rms |R| over that of all: 1 unless the reference is noise.
    size = np.sqrt(summary.power_by_group()[filled] * count / summary.reference_power / counts)
    Y, U = (spectrum * size[:, None]).sum(axis=0) / count
    G = Y / U
    total = equation_power(G, scatter) + power(spectrum[:, 0] - G * spectrum[:, 1]) / counts
    noise = equation_power(G, summary.noise[filled])
    y_scatter = (
        scatter[:, 0].sum() + (power(spectrum[:, 0]) / counts).sum() - count * power(Y).sum()
    )
    linear = _unbiased(power(Y).sum(keepdims=True), y_scatter, count)
    return linear, total.sum(axis=1)[None], noise.sum(axis=1)[None]


def _channels(summary: ChannelSummary, filled: Index) -> tuple[Real, Real, Real]:
    """The same for ny outputs, summed over the experiments: (ny,), (ny, K) and (ny, K)."""
    counts, count, ny = summary.counts[filled], summary.count, summary.outputs
    spectrum, pooled = summary.spectrum[filled], linewise(summary)
    G = _ratio(pooled.z, ny)
    total = matrices.residual_power(G, summary.scatter[filled])
    total += power(matrices.residual(G, spectrum)).sum(axis=2) / counts[:, None, None]
    noise = matrices.residual_power(G, summary.noise[filled])
    # References that are not orthogonal amplify the residual when they are undone.
    gain = matrices.diagonal(pooled.gain).mean(axis=0) / count
    y_power = power(pooled.z[:ny] / count).sum(axis=(1, 2))
    linear = _unbiased(y_power, matrices.diagonal(pooled.scatter)[:ny].sum(axis=1), count)
    return linear, (total / gain).sum(axis=2).T, (noise / gain).sum(axis=2).T


def _ratio(z: Complex, outputs: int) -> Complex:
    return matrices.product(z[:outputs], matrices.invert(z[outputs:])[0])


def _unbiased(power_of_mean: Real, scatter: Real, count: int) -> Real:
    """Take the variance of a mean out of its square. Where nothing is left, return NaN."""
    linear = power_of_mean - (scatter / (count * (count - 1)) if count > 1 else 0)
    return np.where(linear > 0, linear, np.nan)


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
