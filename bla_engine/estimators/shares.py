"""How much of an output is distortion and how much is noise, summed over the excited lines.

Both are powers of the residual Y − G·U over that of the linear response G·U, taken line by line
before any smoothing. The groups of seeds are independent, so their scatter gives the standard
errors, however the lines are correlated.
"""

from typing import Any

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators import result
from bla_engine.estimators.pairs import equation_power, power
from bla_engine.estimators.summary import Summary

# The values per output: distortion, its standard error, noise, its standard error, and the
# degrees of freedom of those errors.
SHARES_SIZE = 5


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def output_shares(summary: Any, periods: int) -> Real:
    """Return `SHARES_SIZE` values, or a row of them per output of a `ChannelSummary`.

    The noise is that of one period. What the records cannot give is NaN: both shares need a noise
    variance, and the errors need two realisations.
    """
    filled = np.flatnonzero(summary.counts)
    counts, count = summary.counts[filled], summary.count
    single = isinstance(summary, Summary)
    linear, total, noise = (_one_channel if single else _channels)(summary, filled)
    # Fitting G takes one realisation's worth of the residual.
    total = total * count / (count - 1) if count > 1 else _total_of_one(summary)[:, None]
    columns = []
    for by_group in (total - noise, periods * noise):
        mean = by_group.sum(axis=1) / count
        spread = ((by_group - mean[:, None] * counts) ** 2 / counts).sum(axis=1)
        error = np.sqrt(spread / (len(counts) - 1) / count) if count > 1 else np.nan
        columns += [mean / linear, error / linear]
    shares = np.stack([*columns, np.full(len(linear), len(counts) - 1.0)], axis=1)
    return shares[0] if single else shares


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


def _channels(summary: Any, filled: Index) -> tuple[Real, Real, Real]:
    """The same for ny outputs, summed over the experiments: (ny,), (ny, K) and (ny, K)."""
    counts, count, ny = summary.counts[filled], summary.count, summary.outputs
    spectrum, scatter = summary.spectrum[filled], summary.scatter[filled]
    mean = np.moveaxis(spectrum.sum(axis=0), -1, 0) / count  # (F, nz, nu)
    G = mean[:, :ny] @ np.linalg.pinv(mean[:, ny:])
    to_residual = np.concatenate([np.broadcast_to(np.eye(ny), (len(G), ny, ny)), -G], axis=2)

    def residual_power(covariance: Complex) -> Real:
        half = np.einsum("fia,kabf->fikb", to_residual, covariance)
        return np.einsum("fikb,fib->ik", half, to_residual.conj()).real

    between = power(np.einsum("fia,kacf->ikcf", to_residual, spectrum)).sum(axis=(2, 3)) / counts
    y_power = power(mean[:, :ny]).sum(axis=(0, 2))
    y_scatter = np.einsum("kiif->i", scatter[:, :ny, :ny]).real - count * y_power
    y_scatter += (1 / counts) @ power(spectrum[:, :ny]).sum(axis=(2, 3))
    linear = _unbiased(y_power, y_scatter, count)
    return linear, residual_power(scatter) + between, residual_power(summary.noise[filled])


def _unbiased(power_of_mean: Real, scatter: Real, count: int) -> Real:
    """Take the variance of a mean out of its square. Where nothing is left, return NaN."""
    linear = power_of_mean - (scatter / (count * (count - 1)) if count > 1 else 0)
    return np.where(linear > 0, linear, np.nan)


def _total_of_one(summary: Any) -> Real:
    """Return the residual power (ny,) of a single realisation, from its variance of G."""
    variance = result.unsmoothed(summary)[1]
    if isinstance(summary, Summary):
        input_power = power(summary.spectrum[:, 1].sum(axis=0))
        return np.array([np.nan if variance is None else (variance * input_power).sum()])
    if variance is None:
        return np.full(summary.outputs, np.nan)
    U = np.moveaxis(summary.spectrum.sum(axis=0)[summary.outputs :], -1, 0)
    # var G[i, j] is output i's residual power per experiment, times (U·Uᴴ)⁻¹[j, j].
    gain = power(np.linalg.pinv(U))[:, :, 0].sum(axis=1)
    return summary.inputs * (variance[:, 0] / gain).sum(axis=1)
