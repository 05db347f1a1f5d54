"""A response that differs between realisations, which scatters like distortion but is none.

Process noise that is slower than a record, or a device that warms up, moves G alike at
neighbouring lines. Distortion is independent from line to line.
"""

import math

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.decisions.bands import smooth, widen
from bla_engine.decisions.thresholds import BEYOND_CHANCE, DRIFT_SAFETY, DRIFT_SPAN


def drift_share(residual: Complex, counts: Index) -> Real | None:
    """Bound the share of the scatter between groups that is drift, at each line.

    `residual` (K, experiments, F) is Y − G·U, summed over each group's `counts` seeds. There is
    no drift, and the result is None, unless neighbouring lines agree beyond chance.
    """
    groups, experiments, lines = residual.shape
    if groups < 2 or lines < 3:
        return None
    agreement = _agreement(residual, counts)
    nearby, overall, found = _beyond_chance(agreement, 2 * (groups - 1) * experiments)
    if not found:
        return None
    share = np.maximum(widen(np.append(nearby, nearby[-1]), int(DRIFT_SPAN / 2)), overall)
    return np.minimum(DRIFT_SAFETY * share, 1)


@kernel
def _beyond_chance(agreement: Real, values: int) -> tuple[Real, float, bool]:
    """Return its means nearby and overall, zero where chance explains them, and if any is left."""
    lines, nearby, overall, found = len(agreement), smooth(agreement, DRIFT_SPAN), 0.0, False
    # One standard error more, since there are many windows to look at, and one less for the whole.
    limit = (BEYOND_CHANCE + 1) / math.sqrt(values * min(DRIFT_SPAN, lines))
    for f in range(lines):
        overall += agreement[f] / lines
        nearby[f] *= nearby[f] > limit
        found |= nearby[f] != 0
    overall *= overall > (BEYOND_CHANCE - 1) / math.sqrt(values * lines)
    return nearby, overall, found or overall != 0


@kernel
def _agreement(residual: Complex, counts: Index) -> Real:
    """Return the correlation over the groups between each line and the next."""
    groups, experiments, lines = residual.shape
    products, power = np.zeros(lines - 1), np.zeros(lines)
    for k in range(groups):
        per_seed = 1 / counts[k]
        for e in range(experiments):
            for f in range(lines):
                power[f] += per_seed * (residual[k, e, f].real ** 2 + residual[k, e, f].imag ** 2)
            for f in range(lines - 1):
                this, following = residual[k, e, f], residual[k, e, f + 1]
                products[f] += per_seed * (this.real * following.real + this.imag * following.imag)
    for f in range(lines - 1):
        products[f] /= math.sqrt(power[f] + 1e-300) * math.sqrt(power[f + 1] + 1e-300)
    return products
