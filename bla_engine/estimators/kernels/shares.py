"""The shares of `estimators.shares` and their standard errors, from the sums of the groups."""

import math

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import inlined, kernel

# Projecting a covariance cancels terms as large as the output, so smaller shares are rounding.
_ROUNDING = 1e-14
# The standard errors by which the linear power must exceed zero. Below that, a ratio to it has no
# useful upper bound, and its error is far from Gaussian.
_CLEAR = 3.0


@kernel
def shares_of_groups(linear: float, projected: Real, powers: Real, counts: Index) -> Real:
    """Return each row's mean over the `linear` power, and the standard error of that ratio.

    `powers` (rows, K) are sums over each group's seeds. Twice `projected` (K,) is what each group
    adds to the linear power, beyond its share.
    """
    count, deviations, shares = 0, np.empty(len(counts)), np.empty(2 * len(powers))
    for k in range(len(counts)):
        count += counts[k]
    if count > 1 and not linear > _CLEAR * 2 * _error(projected, counts, count):
        linear = np.nan
    for row in range(len(powers)):
        mean = 0.0
        for k in range(len(counts)):
            mean += powers[row, k] / count
        for k in range(len(counts)):
            deviations[k] = powers[row, k] - mean * counts[k] - mean / linear * 2 * projected[k]
        error = _error(deviations, counts, count) if count > 1 else np.nan
        for column, share in enumerate((mean / linear, error / linear)):
            shares[2 * row + column] = 0.0 if abs(share) < _ROUNDING else share
    return shares


@inlined
def _error(deviations: Real, counts: Index, count: int) -> float:
    squares = 0.0
    for k in range(len(counts)):
        squares += deviations[k] ** 2 / counts[k]
    return math.sqrt(squares / (len(counts) - 1) / count)
